"""Carrying a plan out on the day as it really is, and who pays for the difference."""
