"""Renewal processes, ordinary and alternating."""
