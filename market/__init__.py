"""The mathematics, on plain arrays. Nothing here is public, and nothing knows of files or Mesa.

Power is in kW and positive when consumed. Arrays are indexed by member, then by interval.
"""
