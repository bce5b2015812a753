"""The self-tuning filter behind `denoise`."""
