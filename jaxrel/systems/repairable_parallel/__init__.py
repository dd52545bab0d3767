"""Units in parallel that one repair renews together."""
