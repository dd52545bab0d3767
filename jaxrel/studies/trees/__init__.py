"""From a fault tree in a file to its chance, its cut sets and its importances."""
