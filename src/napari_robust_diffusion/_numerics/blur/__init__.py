"""Undoing the blur of a known point spread function."""
