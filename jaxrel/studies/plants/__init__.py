"""From an equipment list or a spec to what a plant achieves, and what to buy for it."""
