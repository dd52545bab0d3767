"""Arrays in, arrays out: the kernels beneath the models."""
