"""Reading model and scenario files, with errors that name the key and the remedy."""

import difflib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from resight._core.errors import InputError
from resight._core.files import PathLike


class Settings(BaseModel):
    """Base of every table in a TOML file: immutable, finite, and closed to unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def read_toml(path: PathLike) -> dict[str, Any]:
    """Parse a TOML file, also one that Windows saved with a byte-order mark or as UTF-16."""
    try:
        raw = Path(path).read_bytes()
        utf16 = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
        return tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check the path.") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from error


def file_format(values: Mapping[str, Any], newest: int, where: object) -> int:
    """The version that a file states under ``format``, which is 1 if it states none."""
    version = values.get("format", 1)
    if type(version) is not int or version < 1:
        raise InputError(
            f"{where}: 'format' is {version!r}. Write a whole number without quotes, as in format "
            f"= {newest}."
        )
    if version > newest:
        raise InputError(
            f"{where} has format {version}, and this resight reads up to {newest}. Upgrade resight."
        )
    return version


def validate[T: BaseModel](kind: type[T], values: Mapping[str, Any], where: str) -> T:
    """Build ``kind`` from ``values``, or list every fault found in ``where``."""
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        faults = dict.fromkeys(_describe(kind, fault) for fault in error.errors())
        raise InputError(f"{where}: " + "\n  ".join(faults)) from None


def _describe(kind: type[BaseModel], fault: Mapping[str, Any]) -> str:
    # pydantic names each type of a union that it tried, as if it were a key.
    location = [part for part in fault["loc"] if part not in ("str", "float", "int", "bool")]
    key = ".".join(map(str, location or fault["loc"]))
    if fault["type"] == "extra_forbidden":
        known = _keys_beside(kind, fault["loc"])
        close = difflib.get_close_matches(str(fault["loc"][-1]), known, n=1)
        remedy = f"Did you mean '{close[0]}'?" if close else f"Use one of: {', '.join(known)}."
        return f"unknown key '{key}'. {remedy}"
    if fault["type"] == "missing":
        return f"'{key}' is missing. Add it."
    message = fault["msg"].removeprefix("Value error, ").rstrip(".")
    if isinstance(fault["input"], Mapping):
        return f"'{key}': {message}." if key else f"{message}."
    return f"'{key}' is {fault['input']!r}: {message[0].lower()}{message[1:]}."


def _keys_beside(kind: type[BaseModel], location: tuple[str | int, ...]) -> list[str]:
    """The keys allowed in the table that holds ``location``."""
    for part in location[:-1]:
        if part in kind.model_fields:
            kind = _table_in(kind.model_fields[str(part)].annotation) or kind
    return list(kind.model_fields)


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)
