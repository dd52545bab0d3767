"""Stock that is resupplied or repaired: one shelf, a depot and its bases, and assemblies."""
