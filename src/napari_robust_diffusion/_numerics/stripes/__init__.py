"""Removing stripes: robust smoothing along their direction, in bands of width."""
