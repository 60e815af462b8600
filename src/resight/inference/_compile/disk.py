"""The cache folder. Whatever goes wrong with it costs only the time to make an entry again."""

import atexit
import hashlib
import os
import secrets
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import platformdirs

_SEAL = hashlib.sha256().digest_size
_ROOM_FOR_PYTENSOR = 50e6  # bytes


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


def make_room_for_pytensor() -> None:
    """PyTensor cannot even be imported without a folder to write in. Call this before it is."""
    flags, home = os.environ.get("PYTENSOR_FLAGS", ""), Path(os.environ.get("HOME") or Path.home())
    usual = home / ".pytensor"
    if sys.platform == "win32" and "LOCALAPPDATA" in os.environ:
        usual = Path(os.environ["LOCALAPPDATA"], "PyTensor")
    if "compiledir" in flags or _has_room(usual):
        return
    folder = cache_folder() / "pytensor"
    if not _has_room(folder):
        folder = Path(tempfile.mkdtemp(prefix="resight-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["PYTENSOR_FLAGS"] = f'{flags},base_compiledir="{folder.as_posix()}"'


def _has_room(folder: Path) -> bool:
    with suppress(OSError):
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        writable = nearest.is_dir() and os.access(nearest, os.W_OK)
        return writable and shutil.disk_usage(nearest).free > _ROOM_FOR_PYTENSOR
    return False
