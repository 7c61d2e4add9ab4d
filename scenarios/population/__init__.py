"""Generated members. Member k is the same whatever the size of the population."""
