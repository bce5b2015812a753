"""The recipe: making, storing and running it."""
