"""The papers' diffusions: their settings, scales, edge-stopping functions and schemes."""
