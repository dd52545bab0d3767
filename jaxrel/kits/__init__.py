"""From a parts list in a file to a kit of spares that a reader can order from."""
