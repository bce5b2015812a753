"""The simulator and the training that make the denoiser's weights. See docs/training.md."""
