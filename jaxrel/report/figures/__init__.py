"""Matplotlib figures of sweeps, kits and lifetimes."""
