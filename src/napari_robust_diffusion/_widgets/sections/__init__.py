"""The folded sections of the main panel."""
