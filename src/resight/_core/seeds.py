"""One seed for a whole study, and a seed of its own for each part."""

import hashlib
import secrets

from resight._core.arguments import MOST_SEED, whole


def resolve_seed(seed: int | None) -> int:
    """The user's seed, or a new one that can be reported and used again."""
    return secrets.randbits(32) if seed is None else whole("seed", seed, 0, MOST_SEED)


def derive_seed(seed: int, name: str) -> int:
    """A 63-bit seed that depends on ``seed`` and ``name`` alone."""
    digest = hashlib.sha256(f"{seed}:{name}".encode()).digest()
    return int.from_bytes(digest[:8]) >> 1
