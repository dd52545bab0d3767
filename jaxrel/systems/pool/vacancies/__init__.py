"""Pools that work on with empty positions, once their spares are gone."""
