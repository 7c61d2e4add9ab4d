"""The most that gridpact takes on. Each limit is checked before anything of that size is built."""

MOST_MEMBERS = 200_000
MOST_DAYS = 7_320
MOST_READINGS = 250_000_000
"""Members times intervals of measured profiles, which are held in memory for the whole run."""
MOST_FILE_BYTES = 500_000_000
MOST_EDGES = 500_000
MOST_SAMPLES = 100_000
MOST_SWEEP_RUNS = 100_000
MOST_EXACT = 26
MOST_NUCLEOLUS = 16
MOST_LISTED = 20
"""Members whose sub-coalitions `coalitions.csv` can list."""
