"""One thin adapter for each format, over the library that maintains it."""
