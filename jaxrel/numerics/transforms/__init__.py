"""Laplace transforms of lives, their products, and their inversion."""
