"""Read a sweep's spec, and check it, into a plan."""
