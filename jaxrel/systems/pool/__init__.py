"""Units in series that share a store of cold spares."""
