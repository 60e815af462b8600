"""The reading options, checked and parsed. They arrive as text or as Python values."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from resight._core.errors import InputError
from resight._core.formats import quoted
from resight._tables.core import is_none
from resight._tables.limits import MAX_OCCASIONS
from resight._tables.numbers import to_number
from resight._tables.sheets import as_text
from resight._tables.where import conditions
from resight.histories.season import Season
from resight.histories.surveys import pool_sizes

_OCCASIONS = ("year", "season", "month", "survey")
_LISTS = ("id_column", "date_column", "encounter_column", "occasion_columns", "drop_ids", "groups")
_TABLES = ("deaths", "animals", "occasions", "survey_days", "id_changes", "drop_conflicts")


@dataclass(frozen=True)
class Threshold:
    """The worst grade of ``what`` (quality or distinctiveness) that is kept."""

    what: str
    minimum: str
    scale: tuple[str, ...]
    column: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `read`. Column options are lists, as each file may use another name.

    ``occasions`` is ``ranges`` where a table gives them. Intervals of 0 have become ``pool``.
    ``former`` is ``id_changes`` where that names a column and no file.
    """

    given: dict[str, Any]
    id_column: tuple[str, ...]
    id_separator: str | None
    where: tuple[str, ...]
    date_column: tuple[str, ...]
    date_format: str | None
    season: Season
    thresholds: tuple[Threshold, ...]
    encounter_column: tuple[str, ...]
    site_column: tuple[str, ...]
    unseen: str
    former: str
    drop_ids: tuple[str, ...]
    groups: tuple[str, ...]
    occasions: str
    pool: tuple[int, ...]
    intervals: tuple[float, ...]
    unsurveyed: tuple[str, ...]
    first_year: int | None
    occasion_columns: tuple[str, ...]
    counts: bool
    encoding: str | None

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> "Options":
        """Parse the keywords of `read`, leaving out those that are None or False."""
        given = {key: value for key, value in values.items() if value is not None}
        if not isinstance(drop := given.get("drop_conflicts"), str | os.PathLike):
            given["drop_conflicts"] = bool(drop)
        given = {key: _plain(key, value) for key, value in given.items() if value is not False}

        def items(key: str) -> tuple[str, ...]:
            value = given.get(key, "")
            parts = value if isinstance(value, list) else str(value).split(",")
            return tuple(filter(None, (part.strip() for part in parts)))

        def numbers(key: str, example: str, *, whole: bool) -> list[float]:
            parsed = [to_number(item) for item in items(key)]
            if not all(x > 0 and x.is_integer() if whole else x >= 0 for x in parsed):
                wanted = "whole numbers above 0" if whole else "numbers of 0 or more"
                raise InputError(
                    f"{flag(key)} is '{','.join(items(key))}'. Give {wanted}, such as {example}."
                )
            return parsed

        thresholds = []
        for what in ("quality", "distinctiveness"):
            scale, column = items(f"{what}_scale"), items(f"{what}_column")
            if f"min_{what}" in given:
                thresholds.append(Threshold(what, str(given[f"min_{what}"]), scale, column))
            elif scale or column:
                raise InputError(f"Nothing is filtered by {what} without --min-{what}. Add it.")
        first_year = numbers("first_year", "2007", whole=True)
        if len(first_year) > 1 or any(year > 9999 for year in first_year):
            raise InputError(f"--first-year is '{given['first_year']}'. Give one year.")
        pool = tuple(map(int, numbers("pool", "5,5,10", whole=True)))
        intervals = numbers("intervals", "1,1,2.5", whole=False)
        if 0 in intervals:
            if pool not in ((), sizes := pool_sizes(intervals)):
                raise InputError(
                    f"The zeros in --intervals mean --pool {','.join(map(str, sizes))}, which is "
                    "not the --pool that was given. Leave one out."
                )
            pool = sizes
        season, changes = ":".join(items("season")), values.get("id_changes")
        lists: dict[str, Any] = {key: items(key) for key in _LISTS}
        return cls(
            given=given,
            **lists,
            id_separator=_separator(given.get("id_separator")),
            where=tuple(given.get("where", ())),
            date_format=",".join(items("date_format")) and str(given["date_format"]),
            season=Season.parse(season) if season else Season(),
            thresholds=tuple(thresholds),
            site_column=() if is_none(items("site_column")) else items("site_column"),
            unseen=str(given.get("unseen", "0")).strip(),
            former=changes if isinstance(changes, str) and not Path(changes).is_file() else "",
            occasions=_occasions(values.get("occasions")),
            pool=pool,
            intervals=tuple(filter(None, intervals)),
            unsurveyed=tuple(label for item in items("unsurveyed") for label in _range(item)),
            first_year=int(first_year[0]) if first_year else None,
            counts="counts" in given,
            encoding=given.get("encoding"),
        )

    @property
    def coded(self) -> bool:
        """Whether the cells of the histories are codes for sites."""
        return [name.casefold() for name in self.site_column] == ["history"]

    def refuse(self, keys: Iterable[str], kind: str) -> None:
        """Refuse options that would have no effect on this ``kind`` of data."""
        if idle := [flag(key) for key in keys if key in self.given]:
            raise InputError(f"{', '.join(idle)} cannot apply to {kind}. Leave that out.")


def flag(key: str) -> str:
    """The command-line spelling of a keyword."""
    return "--" + key.replace("_", "-")


def _separator(value: Any) -> str | None:
    if not value:
        return None
    word = str(value).strip() or "space"
    return word.casefold() if word.casefold() in ("space", "none") else word


def _occasions(value: Any) -> str:
    if value is None:
        return "year"
    if (
        isinstance(value, str)
        and (word := value.strip().casefold().removesuffix("s")) in _OCCASIONS
    ):
        return word
    if isinstance(value, pd.DataFrame) or (
        isinstance(value, str | os.PathLike) and Path(value).exists()
    ):
        return "ranges"
    raise InputError(
        f"--occasions is {quoted(value)}. Give {', '.join(_OCCASIONS)}, or a file of date ranges "
        "with the columns start and end."
    )


def _plain(key: str, value: Any) -> Any:
    """A value as it is recorded: text, a flag, or a list of texts. Files lose their folders."""
    if key in _TABLES and value is not True:
        return Path(value).name if isinstance(value, str | os.PathLike) else "(data frame)"
    if key == "where":
        return conditions(value)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [as_text(item) for item in value]
    return value if value is True else as_text(value)


def _range(item: str) -> list[str]:
    match = re.fullmatch(r"(\d{1,4}):(\d{1,4})", item)
    if match and 0 <= int(match[2]) - int(match[1]) < MAX_OCCASIONS:
        return [str(label) for label in range(int(match[1]), int(match[2]) + 1)]
    return [item]
