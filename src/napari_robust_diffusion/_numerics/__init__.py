"""The mathematics, on one block of pixels at a time."""
