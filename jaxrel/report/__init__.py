"""Figures and HTML reports. Drawing a results file never imports JAX."""
