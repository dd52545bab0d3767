"""The `Lifetime` base and the distributions."""
