"""Keep compiled kernels between runs of the command."""

import os
import warnings
from pathlib import Path

_LARGEST_CACHE = 2**30  # bytes


def use_compilation_cache() -> None:
    """In the user's own cache folder, unless JAX's variables say otherwise."""
    import jax
    import platformdirs

    if "JAX_COMPILATION_CACHE_DIR" in os.environ or not jax.config.jax_enable_compilation_cache:  # type: ignore[attr-defined]
        return
    folder = Path(platformdirs.user_cache_dir("jaxrel", appauthor=False))
    try:
        # The cache holds machine code, so nobody else may write to it.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            return
    except OSError:
        return
    settings = {
        "jax_compilation_cache_dir": str(folder),
        "jax_compilation_cache_max_size": _LARGEST_CACHE,
        "jax_persistent_cache_min_compile_time_secs": 0.1,
    }
    for name, value in settings.items():
        jax.config.update(name, value)
        os.environ[name.upper()] = str(value)  # for local workers
    # A cache that is full or damaged costs only the time to compile.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
