from hypothesis import settings

import jaxrel  # noqa: F401  (turns float64 on before any test makes an array)

# Seeded, and with no deadline: the first example of each test compiles a kernel.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
