"""The public functions and classes, and what only they need."""
