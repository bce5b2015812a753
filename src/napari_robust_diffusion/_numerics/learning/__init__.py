"""Edge-stopping functions learned from image statistics (Scharr, Black and Haussecker)."""
