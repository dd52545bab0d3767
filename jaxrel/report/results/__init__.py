"""Read a results file as an array with an axis for each loop."""
