"""From a denoised image to objects: what they look like, which pixels they cover, which join."""
