"""Reading and writing images, lazily and with their calibration."""
