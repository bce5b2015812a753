"""The public functions, and the recipe that lies between measuring and running."""
