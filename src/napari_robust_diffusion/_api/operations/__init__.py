"""The operations that a recipe can hold, each declared once."""
