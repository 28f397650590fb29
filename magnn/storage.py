"""Files that appear whole or not at all, and the cache that keeps work between runs."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and rename it to `path` if the block ends well."""
    scratch = path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def cache_folder(kind: str) -> Path:
    """Return the folder `kind` under $MAGNN_CACHE, or else under the user's cache."""
    root = os.environ.get("MAGNN_CACHE") or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "magnn"
    folder = Path(root) / kind
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def fingerprint(description: object) -> str:
    """Return a short stable name for plain data, to key the cache."""
    return hashlib.sha256(json.dumps(description, sort_keys=True, default=str).encode()).hexdigest()[:16]


def file_hash(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
