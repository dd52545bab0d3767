"""Choose a plant's crews and spares, for a budget or an availability target."""
