"""The main panel, and what all panels are built from."""
