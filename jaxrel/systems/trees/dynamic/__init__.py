"""Dynamic fault trees: their division into modules, and the solution of each."""
