"""Studies of a parts list in a file: a kit of spares, a fleet's stock or a replacement plan."""
