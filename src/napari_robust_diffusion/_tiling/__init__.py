"""Running local steps over whole arrays: axes, samples, tiles and halos."""
