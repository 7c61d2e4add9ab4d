"""The mathematics of choosing sizes: slopes from the internal price, and a convex search."""
