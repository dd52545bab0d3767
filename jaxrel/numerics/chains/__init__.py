"""Transient and long-run solvers for continuous-time Markov chains."""
