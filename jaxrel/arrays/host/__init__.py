"""JAX's functions again, in NumPy: as many as jaxrel's formulas use, with `vmap` and `jvp`."""
