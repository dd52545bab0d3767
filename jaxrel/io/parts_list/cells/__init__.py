"""Read the cells of a column, by the rules of its role."""
