"""Linear filters that leave out pixels without data."""
