"""Exact answers for a plant, from those of its independent blocks."""
