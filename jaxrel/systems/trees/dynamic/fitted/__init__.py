"""Dynamic modules with lives of any kind, as other systems."""
