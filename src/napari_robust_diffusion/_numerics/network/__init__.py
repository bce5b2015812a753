"""Learned diffusion: a network gives conductances, and diffusion with them gives the result.

All of this is part of what a recipe means. Released weights must keep giving the same pixels.
"""
