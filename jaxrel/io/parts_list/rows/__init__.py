"""Decide which rows are parts, and how they belong together."""
