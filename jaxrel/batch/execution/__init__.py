"""Solve a plan in chunks, on this machine's devices or on a cluster."""
