"""What a page says of where its numbers came from."""

import hashlib
from importlib.metadata import version
from pathlib import Path

import jaxrel


def provenance(source: Path, method: str, kind: str = "Parts list") -> dict[str, str]:
    packages = (f"{name} {version(name)}" for name in ("jax", "numpy", "scipy"))
    digest = hashlib.sha256(source.read_bytes()).hexdigest() if source.is_file() else None
    return {
        kind: source.name,
        **({"Its SHA-256": digest} if digest else {}),
        "Method": method,
        "Versions": ", ".join([f"jaxrel {jaxrel.__version__}", *packages]),
    }
