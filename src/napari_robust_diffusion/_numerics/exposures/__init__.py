"""Judging a filter by two exposures of one field, without a clean image."""
