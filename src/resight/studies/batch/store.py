"""The folder from which a stopped study resumes.

``study.json`` says what is being run, and ``finished/`` holds a NumPy ``.npz`` file for each task.
Nothing is pickled, so opening someone else's folder runs no code.
"""

import dataclasses
import hashlib
import io
import json
import zipfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

import resight
from resight._core.errors import InputError
from resight._core.files import PathLike, atomic_path, to_json, write_text
from resight._core.seeds import resolve_seed

type Recogniser = Callable[[str, dict[str, Any]], bool]

FORMAT_VERSION = 3
_EARLIER_RELEASE = "0.1.0"  # which wrote formats 1 and 2
# The settings that each earlier format's digests hold. Any other counts only if it is changed.
_FORMAT_1 = """
    augmentation chains cluster_mean cluster_sd cluster_year_sd clusters concentration
    death_recording detection draws effect entry first first_cluster_sd first_year fix_known_states
    format group_share heterogeneity inclusion intervals logit_mean mean model name out_of_season
    recording recruitment removal resident_threshold residents scale secondary spread survival
    target_accept tie_ends transients tune unsurveyed walk_sd year_sd years
"""
_FORMAT_2 = """
    age age_effect ages away back c_hat calving conventions false_ids first_birth floor growth
    least_age leave life_cycle maturing pod_size ratio sd sex_effect surveys unknown_births
    visit_surveys visit_years visitors weighted_years
"""
_DIGESTED = {1: set(_FORMAT_1.split()), 2: set((_FORMAT_1 + _FORMAT_2).split())}
_PLAIN = "__json__"
_REMEDY = "Repeat the settings that made it, or choose another folder."


def encode(result: Mapping[str, Any]) -> bytes:
    """A task's result as the bytes of an ``.npz`` file."""
    arrays = {key: value for key, value in result.items() if isinstance(value, np.ndarray)}
    plain = {key: None if key in arrays else value for key, value in result.items()}
    arrays[_PLAIN] = np.frombuffer(json.dumps(plain, default=_to_list).encode(), np.uint8)
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def decode(payload: bytes) -> dict[str, Any]:
    with np.load(io.BytesIO(payload), allow_pickle=False) as file:
        arrays = dict(file)
    return json.loads(arrays.pop(_PLAIN).tobytes()) | arrays


def _to_list(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError(f"A result holds arrays and JSON values, not {type(value).__name__}.")
    return value.tolist()


def fingerprint(value: Any, version: int = FORMAT_VERSION) -> str:
    """A digest that is the same for equal settings, in any process."""
    contents = partial(_earlier_contents, version) if version in _DIGESTED else _contents
    text = json.dumps(value, default=contents, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def _contents(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype != object:
        return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, pd.DataFrame):
        return value.to_csv()
    if isinstance(value, BaseModel | Mapping):
        return dict(value)
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if hasattr(value, "__qualname__"):
        return value.__qualname__
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def _earlier_contents(version: int, value: Any) -> Any:
    if not isinstance(value, BaseModel):
        return _contents(value)
    fields = type(value).model_fields
    kept = {k: v for k, v in value if k in _DIGESTED[version] or v != fields[k].default}
    if "leave" in kept and kept.get("effect", "") is None:  # time away had none; other tables did
        del kept["effect"]
    return kept


def format_of(directory: PathLike | None) -> int:
    """The format of the results that a folder keeps, or the current one if it keeps none."""
    if directory is None or not any(Path(directory, "finished").glob("*.npz")):
        return FORMAT_VERSION
    manifest = Path(directory, "study.json")
    return _read_manifest(manifest)["format_version"] if manifest.exists() else FORMAT_VERSION


def _read_manifest(path: Path) -> dict[str, Any]:
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
        version = manifest["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} does not describe a resight study. Choose another folder."
        ) from None
    if version not in (*_DIGESTED, FORMAT_VERSION):
        raise InputError(
            f"{path} has format version {version}, and this resight reads {FORMAT_VERSION}. "
            "Upgrade resight, or choose another folder."
        )
    return manifest


class Store:
    """The kept results of one function and seed."""

    def __init__(
        self,
        directory: PathLike,
        function: Callable[..., Any],
        tasks: Mapping[str, Any],
        seed: int | None,
    ) -> None:
        self._directory = Path(directory)
        self._finished = self._directory / "finished"
        self._version = version = format_of(directory)
        self._stems = {
            name: f"{fingerprint(name)}-{fingerprint(task, version)}"
            for name, task in tasks.items()
        }
        manifest = self._directory / "study.json"
        earlier = _read_manifest(manifest) if manifest.exists() else {}
        self.seed = resolve_seed(earlier.get("seed") if seed is None else seed)
        current = {
            "format_version": version,
            "resight_version": _EARLIER_RELEASE if version in _DIGESTED else resight.__version__,
            "seed": self.seed,
            "settings": fingerprint(function, version),
        }
        # A folder without results holds nothing that other settings could be mixed with.
        if not any(self._finished.glob("*.npz")):
            write_text(to_json(current) + "\n", manifest)
            return
        for key, value in current.items():
            if earlier.get(key) != value:
                what = f"{key.replace('_', ' ')} {earlier.get(key)}, not {value}"
                raise InputError(
                    f"{directory} holds a study made with "
                    f"{'other settings' if key == 'settings' or not earlier else what}. {_REMEDY}"
                )

    def read(self, recognise: Recogniser | None = None) -> dict[str, bytes]:
        """The results kept for these tasks. A damaged file is left out, to be made again."""
        wanted = set(self._stems.values())
        found = sorted(self._finished.glob("*.npz"), key=lambda file: file.stem in wanted)
        files = {file.stem.partition("-")[0]: file for file in found}
        kept = {}
        for name, stem in self._stems.items():
            if (file := files.get(stem.partition("-")[0])) is None:
                continue
            try:
                result = decode(payload := file.read_bytes())
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                continue
            if file.stem != stem and not (
                self._version in _DIGESTED and recognise and recognise(name, result)
            ):
                raise InputError(
                    f"{self._directory} holds a result for {name!r} made with other data or "
                    f"settings. {_REMEDY}"
                )
            kept[name] = payload
        return kept

    def write(self, name: str, payload: bytes) -> None:
        with atomic_path(self._finished / f"{self._stems[name]}.npz") as temporary:
            temporary.write_bytes(payload)
