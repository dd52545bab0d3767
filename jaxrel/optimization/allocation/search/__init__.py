"""Searches for the best kit: exact for a series system, and local for any other."""
