"""Turning what a caller gives into the checked fields of Histories."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from resight._core.errors import InputError
from resight.histories.arrays import Traits, last_true
from resight.histories.biographies import PLAIN_SEXES, Biographies
from resight.histories.sites import MAX_SITES, Sites
from resight.histories.surveys import Surveys, build_surveys, pooled

if TYPE_CHECKING:
    from resight.histories.core import Histories


def checked_fields(
    detections: ArrayLike,
    ids: Iterable[object] | None,
    labels: Iterable[object] | None,
    intervals: ArrayLike | None,
    surveyed: ArrayLike | None,
    alive_until: ArrayLike | None,
    dead_by: ArrayLike | None,
    removed: ArrayLike | None,
    groups: Iterable[object] | None,
) -> dict[str, Any]:
    """Copies of the arguments with defaults filled in, or an error naming the first fault."""
    seen = _flags(detections, "detections", None)
    if seen.ndim != 2 or not seen.shape[1]:
        raise InputError(
            f"detections has shape {seen.shape}. Give one row per animal and one column per "
            "occasion."
        )
    animals, occasions = seen.shape
    names = tuple(map(str, range(1, animals + 1) if ids is None else ids))
    times = _labels(range(1, occasions + 1) if labels is None else labels)
    _require_distinct(names, "ids", animals)
    _require_distinct(times, "labels", occasions)
    known = None if groups is None else tuple(map(str, groups))
    if known is not None and len(known) != animals:
        raise InputError(f"groups has {len(known)} values. Give {animals}, one per animal.")

    last = last_true(seen)
    gaps = _numbers([1] * (occasions - 1) if intervals is None else intervals, "intervals")
    if gaps.shape != (occasions - 1,) or not (np.isfinite(gaps) & (gaps > 0)).all():
        raise InputError(
            f"intervals is {gaps.tolist()}. Give {occasions - 1} numbers above 0: the years from "
            "each occasion to the next."
        )
    visited = _flags([1] * occasions if surveyed is None else surveyed, "surveyed", occasions)
    alive = last if alive_until is None else _indices(alive_until, "alive_until", seen.shape)
    dead = np.full(animals, -1) if dead_by is None else _indices(dead_by, "dead_by", seen.shape)
    taken = _flags(np.zeros(animals) if removed is None else removed, "removed", animals)

    if (clash := np.flatnonzero(seen.any(axis=0) & ~visited)).size:
        raise InputError(
            f"Occasion {times[clash[0]]} is marked as not surveyed, but animals were identified "
            "in it. Correct one or the other."
        )
    for faulty, fault in (
        (~seen.any(axis=1), "is never identified. Remove all-zero rows"),
        (alive < last, "is identified after its alive_until. Give at least its last occasion"),
        ((dead >= 0) & (dead <= alive), "is known alive at or after its dead_by. Correct either"),
        (taken & (dead >= 0), "is both removed and recorded dead. Keep one"),
        (taken & (alive > last), "is known alive after its removal. Correct either"),
    ):
        if faulty.any():
            raise InputError(f"Animal '{names[faulty.argmax()]}' {fault}.")
    return {
        "detections": seen,
        "ids": names,
        "labels": times,
        "intervals": gaps,
        "surveyed": visited,
        "alive_until": alive,
        "dead_by": dead,
        "removed": taken,
        "groups": known,
    }


def checked_surveys(
    given: ArrayLike | Surveys | None, occasions: ArrayLike | None, fields: dict[str, Any]
) -> Surveys | None:
    """The surveys, if they agree with the result of `checked_fields`."""
    if (occasions is None) != (given is None or isinstance(given, Surveys)):
        raise InputError("An array of surveys and survey_occasions go together. Give both.")
    if given is None:
        return None
    detections, labels = fields["detections"], fields["labels"]
    if not isinstance(given, Surveys):
        seen, index = _flags(given, "surveys", None), _numbers(occasions, "survey_occasions")
        if seen.ndim != 2 or index.shape != seen.shape[1:] or (index % 1 != 0).any():
            raise InputError(
                f"surveys has shape {seen.shape}, and survey_occasions {index.shape}. Give one "
                "column per survey, and the index of each one's occasion."
            )
        names = [str(k + 1) for k in range(len(index))]
        given = build_surveys(np.argwhere(seen), len(seen), index.astype(np.int64), names)
    if given.animals != len(detections):
        raise InputError(
            f"surveys has {given.animals} rows. Give {len(detections)}, one per animal."
        )
    surveyed = np.flatnonzero(fields["surveyed"])
    if (np.diff(given.occasion) < 0).any() or set(given.occasion) != set(surveyed):
        raise InputError(
            f"survey_occasions is {given.occasion.tolist()}. Give indices that never fall, and "
            f"that name each surveyed occasion and no other: {surveyed.tolist()}."
        )
    for i, t in np.argwhere(pooled(given, len(labels)) != detections)[:1]:
        raise InputError(
            f"detections and surveys disagree on whether animal '{fields['ids'][i]}' was "
            f"identified in occasion {labels[t]}. Correct one or the other."
        )
    return given


def checked_sites(given: Sites | Mapping[str, Any], histories: Histories) -> Sites:
    """The sites with defaults filled in, if they agree with the detections."""
    sites = given if isinstance(given, Sites) else Sites(**given)
    names, seen = tuple(map(str, sites.names)), histories.detections
    if not 0 < len(set(names)) == len(names) <= MAX_SITES:
        raise InputError(f"sites needs from 1 to {MAX_SITES} names, each different.")
    where, shape = np.asarray(sites.where), (histories.occasions, len(names))
    if where.shape != seen.shape or ((where >= 0) != seen).any() or (where >= len(names)).any():
        raise InputError(
            "sites.where needs the index of a site for each identification, and -1 elsewhere."
        )
    usual = np.broadcast_to(histories.surveyed[:, None], shape)
    surveyed = _flags(usual if sites.surveyed is None else sites.surveyed, "sites.surveyed", None)
    days = None if sites.days is None else _numbers(sites.days, "sites.days").astype(np.int64)
    if surveyed.shape != shape or (days is not None and days.shape != shape):
        raise InputError(f"sites.surveyed and sites.days need the shape {shape}.")
    where = np.maximum(where, -1).astype(np.int8)
    sites = replace(sites, names=names, where=where, surveyed=surveyed & usual, days=days)
    for t, s in np.argwhere((sites._seen() > 0) & ~sites.surveyed)[:1]:
        raise InputError(
            f"Site '{names[s]}' is marked as not surveyed in occasion {histories.labels[t]}, but "
            "animals were identified there. Correct one or the other."
        )
    return sites


def checked_traits(given: Mapping[str, ArrayLike], histories: Histories) -> Traits:
    """The traits as floats or text, with the sexes that biographies and groups give."""
    traits = {}
    for name, values in given.items():
        if (array := np.asarray(values)).shape != (histories.animals,):
            raise InputError(
                f"The trait '{name}' needs {histories.animals} values, one per animal."
            )
        if array.dtype == object:
            import pandas as pd

            known = pd.notna(array)
            unknown = np.nan if all(isinstance(value, Real) for value in array[known]) else ""
            array = np.where(known, array, unknown).astype(type(unknown))
        traits[str(name)] = array.astype(float if array.dtype.kind in "biuf" else str)
    sources = [histories.biographies.sex] if histories.biographies else []
    sources += [traits["sex"]] if "sex" in traits and traits["sex"].dtype != float else []
    if not PLAIN_SEXES.keys().isdisjoint(map(str.casefold, set(histories.groups or ()))):
        sources.append(
            np.array([PLAIN_SEXES.get(g.casefold(), "") for g in histories.groups or ()])
        )
    known_sex = [sex != "" for sex in sources]
    if np.any(known_sex):
        traits["sex"] = np.select(known_sex, sources, "")
    return Traits(traits)


def with_biographies(
    histories: Histories, given: Mapping[str, ArrayLike] | Biographies | None
) -> Histories:
    """The histories with these biographies, checked and with defaults filled in."""
    if given is None:
        return histories
    values: dict[str, Any] = dict(vars(given) if isinstance(given, Biographies) else given)
    known = list(Biographies.__annotations__)
    if unknown := set(values) - set(known):
        raise InputError(f"biographies has '{min(unknown)}'. Use any of: {', '.join(known)}.")
    seen, animals = histories.detections, histories.animals
    born, nothing = values.get("born_from", np.full(animals, np.nan)), np.full(animals, np.nan)
    defaults = {
        "born_from": born,
        "born_to": born,
        "first_calving": nothing,
        "born": nothing,
        "birth_day": nothing,
        "mother": [-1] * animals,
    }
    arrays: dict[str, Any] = {
        key: _numbers(values.get(key, usual), key) for key, usual in defaults.items()
    }
    arrays["sex"] = np.array(values.get("sex", [""] * animals), dtype=str)
    arrays["calved"] = _flags(values.get("calved", np.zeros_like(seen)), "calved", None)
    for key, array in arrays.items():
        if array.shape != (shape := seen.shape if key == "calved" else (animals,)):
            raise InputError(f"{key} has shape {array.shape}. Give it the shape {shape}.")
    sex, mother, rows = arrays["sex"], arrays["mother"], np.arange(animals)
    earliest, latest = arrays["born_from"], arrays["born_to"]
    exact = np.isnan(arrays["born"]) & (latest - earliest < 1)
    guess = arrays["born"] = np.where(exact, earliest, arrays["born"])
    vague = _numbers(values.get("vague_calvings", ()), "vague_calvings")
    if vague.size and (vague.shape[1:] != (3,) or not np.isin(vague[:, 0], rows).all()):
        raise InputError("Each of vague_calvings needs a mother's row, and two years.")
    first_seen = histories._years()[histories.first]
    calves = (
        np.isin(rows, mother) | arrays["calved"].any(axis=1) | ~np.isnan(arrays["first_calving"])
    )
    for faulty, fault in (
        (~np.isin(sex, ["F", "M", ""]), "has a sex other than 'F', 'M' and ''. Use one of those"),
        (np.isfinite(earliest) != np.isfinite(latest), "has one limit to its birth. Give both"),
        (np.fmax(earliest, latest) > first_seen, "is identified before its birth. Correct either"),
        (earliest > latest, "has born_from after born_to. Swap them"),
        ((guess < earliest) | (guess > latest), "has born outside its limits. Correct either"),
        (
            ~np.isin(mother, np.r_[-1, rows]) | (mother == rows),
            "needs another's row as its mother, or -1",
        ),
        (calves & (sex == "M"), "is a male that calves. Correct either"),
        ((arrays["calved"] & ~seen).any(axis=1), "has calved when not identified. Correct either"),
    ):
        if faulty.any():
            raise InputError(f"Animal '{histories.ids[faulty.argmax()]}' {fault}.")
    arrays["mother"] = mother.astype(np.int64)
    return replace(
        histories, biographies=Biographies(**arrays, vague_calvings=vague.reshape(-1, 3))
    )


def _labels(labels: Iterable[Any]) -> tuple[int | str, ...]:
    given = list(labels)
    if all(isinstance(label, int | np.integer) for label in given):
        return tuple(map(int, given))
    return tuple(map(str, given))


def _require_distinct(values: Sequence[object], name: str, count: int) -> None:
    if len(values) != count:
        raise InputError(f"{name} has {len(values)} values, but the detections need {count}.")
    if len(set(values)) < count:
        raise InputError(f"{name} repeats '{Counter(values).most_common(1)[0][0]}'. Rename one.")


def _numbers(values: ArrayLike | None, name: str) -> NDArray[np.float64]:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers, in rows of equal length.") from None


def _flags(values: ArrayLike, name: str, count: int | None) -> NDArray[np.bool_]:
    numeric = isinstance(values, np.ndarray) and values.dtype.kind in "biuf"
    array = np.asarray(values) if numeric else _numbers(values, name)
    if array.dtype != bool and (odd := array[(array != 0) & (array != 1)]).size:
        raise InputError(f"{name} holds {odd[0]:g}. Use only 0 and 1, or False and True.")
    if count is not None and array.shape != (count,):
        raise InputError(f"{name} has shape {array.shape}. Give {count} values.")
    return np.array(array, dtype=bool, order="C")


def _indices(values: ArrayLike, name: str, shape: tuple[int, ...]) -> NDArray[np.int64]:
    array = _numbers(values, name)
    if array.shape != shape[:1]:
        raise InputError(f"{name} has shape {array.shape}. Give {shape[0]} values, one per animal.")
    if (odd := array[~np.isin(array, np.arange(-1, shape[1]))]).size:
        raise InputError(f"{name} holds {odd[0]:g}. Use occasion indices from 0 to {shape[1] - 1}.")
    return array.astype(np.int64)
