"""Structure functions of block diagrams, and their decision diagrams."""
