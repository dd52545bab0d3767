"""Branch and bound for one option in each block of any coherent structure."""
