"""Reliability block diagrams of independent units."""
