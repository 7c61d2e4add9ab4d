"""Choosing what to build. Start at `study.py`."""
