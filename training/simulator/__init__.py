"""Pairs of noisy and clean images: specimen, optics, detector and later processing."""
