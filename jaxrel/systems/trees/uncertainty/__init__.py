"""Chances that are not known exactly: samples of them, and the spread of the result."""
