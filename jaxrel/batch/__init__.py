"""Sweeps: plan a grid of parameter points, solve it in chunks and store the results."""
