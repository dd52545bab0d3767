"""The ways of solving one chain: dense, sparse, or with rates that vary in time."""
