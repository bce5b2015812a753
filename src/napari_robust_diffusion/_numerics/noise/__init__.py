"""The noise of an image: its model, and how it is estimated from the image alone."""
