"""Proving that no tariff earns much more than the best one found. Start at `bound.py`."""
