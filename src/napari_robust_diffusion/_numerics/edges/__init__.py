"""Edges, and sharpening along them."""
