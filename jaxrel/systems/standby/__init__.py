"""One unit at work, with spares that can fail while they wait."""
