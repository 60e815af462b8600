"""The cache folder. Whatever goes wrong with it costs only the time to make an entry again."""

import hashlib
import os
import secrets
from contextlib import suppress
from pathlib import Path

import platformdirs

_SEAL = hashlib.sha256().digest_size


def cache_folder() -> Path:
    return Path(os.environ.get("RESIGHT_CACHE") or platformdirs.user_cache_dir("resight"))


def entry(name: str, *origins: object) -> Path:
    """The file of something that depends on ``origins`` alone, so any process may share it."""
    return cache_folder() / f"{name}-{hashlib.sha256(repr(origins).encode()).hexdigest()[:24]}"


def read(path: Path) -> bytes | None:
    """What `write` wrote, if it is all there and unchanged."""
    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:_SEAL] == hashlib.sha256(stored[_SEAL:]).digest():
            return stored[_SEAL:]
    return None


def write(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{secrets.token_hex(8)}")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
