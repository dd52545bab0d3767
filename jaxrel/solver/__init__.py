"""Runs a model's one-point formulas over a batch: chunks, refinement and derivatives."""
