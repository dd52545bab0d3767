"""Keep compiled kernels between runs of the command."""

import hashlib
import os
import platform
import warnings
from pathlib import Path

_LARGEST_CACHE = 2**30  # bytes


def use_compilation_cache() -> None:
    """In the user's own cache folder, unless JAX's variables say otherwise."""
    # XLA reports a mismatch of two features that no CPU has, each time it loads a kernel.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    import jax
    import platformdirs

    enabled = jax.config.jax_enable_compilation_cache  # type: ignore[attr-defined]
    if "JAX_COMPILATION_CACHE_DIR" in os.environ or not enabled:
        return
    folder = Path(platformdirs.user_cache_dir("jaxrel", appauthor=False), _processor())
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


def _processor() -> str:
    """Machines that share a home folder may not run each other's code."""
    try:
        with Path("/proc/cpuinfo").open() as lines:
            features = next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        features = platform.node()
    return hashlib.sha256(features.encode()).hexdigest()[:12]
