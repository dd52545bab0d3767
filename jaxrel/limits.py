"""The largest counts that the models take. Lists are checked before JAX is imported."""

MOST_SPARES = 10_000
MOST_STOCK = 100_000
MOST_BASES = 200
MOST_UNITS = 2_000  # of an equipment list
