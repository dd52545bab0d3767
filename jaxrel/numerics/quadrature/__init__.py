"""Quadrature rules, and the integrals that are built from them."""
