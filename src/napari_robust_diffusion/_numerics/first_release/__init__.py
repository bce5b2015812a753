"""The denoiser of recipe format 1, frozen: a stored recipe must give the same pixels for ever.

Change nothing here, nor in what this imports, that changes a result. `tests/stored` checks it.
"""
