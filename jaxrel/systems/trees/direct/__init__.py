"""A tree of known numbers: its events by their own methods, and then its diagram as data."""
