"""Units that share repair crews, stores and standby duty, on any structure."""
