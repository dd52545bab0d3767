"""Which parts of a tree are dynamic modules. Nothing here sees a number."""
