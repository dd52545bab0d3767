"""Solve a structure part by part: each costly part by itself, and then the rule that joins them."""
