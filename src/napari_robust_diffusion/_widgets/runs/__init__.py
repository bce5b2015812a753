"""Running in the background, and turning results into layers."""
