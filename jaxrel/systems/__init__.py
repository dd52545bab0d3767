"""Systems of units, each a lifetime in its own right."""
