"""Boolean functions of independent events, solved by binary decision diagrams."""
