"""Estimates for plants: over a time, in the long run, and of rare failures."""
