"""A fixed suite of timings, to compare devices, precisions and machines."""
