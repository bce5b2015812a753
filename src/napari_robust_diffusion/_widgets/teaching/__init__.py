"""The panel that learns from a good image."""
