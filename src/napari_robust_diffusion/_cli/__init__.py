"""The `robust-diffusion` command."""
