"""Planned replacement: what a policy costs, its best time, and the replacements ahead."""
