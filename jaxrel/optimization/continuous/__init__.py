"""Gradient search over bounded variables, some of which may be whole numbers."""
