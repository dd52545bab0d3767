"""The searches for the best stock: the choices that each part offers, and bounds on the rest."""
