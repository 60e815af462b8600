"""What each name in a term stands for: something of the study, of the animals, or in a file."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._core.formats import counted, some
from resight.histories import Histories
from resight.histories.conventions import UNKNOWN_GROUP
from resight.jollyseber.design.covariates import Covariates, is_constant
from resight.jollyseber.design.formulas import Name
from resight.jollyseber.hmm import Array, Indices

OLDEST = 120  # a Siler curve is followed this far
AGE_CLASSES = (0, 1, 5)
_MOST_LEVELS = 60


@dataclass(frozen=True, eq=False)
class Variable:
    """Numbers, or the levels of a factor, as whom x occasions x sites. An axis may have length 1.

    ``of`` says whom the first axis counts. An *animal*'s value is fixed for life. A *life* is an
    animal with one of its possible years of birth; its values act from its first identification
    on, and until then it has the value ``before``. For survival, an interval stands at the
    occasion that ends it.
    """

    name: str
    values: NDArray[Any]
    of: Literal["study", "survey", "group", "animal", "life"] = "study"
    levels: tuple[str, ...] = ()  # of a factor, whose values number them; -1 is unknown
    reference: int = 0  # the level that others are set against
    before: float = 0
    mean: float = 0  # which has been taken from numbers
    scale: float = 1  # the change that a prior refers to: one SD, or the step between two values


def _numbers(name: str, values: Array, of: Any) -> Variable:
    known = values[~np.isnan(values)]
    if not known.size or is_constant(known):
        raise InputError(
            f"'{name}' has one value throughout, so it can explain nothing. Remove it."
        )
    scale = np.ptp(known) if len(np.unique(known)) == 2 else known.std()
    centred = np.nan_to_num(values - known.mean())
    return Variable(name, centred, of, mean=float(known.mean()), scale=float(scale))


def _factor(name: str, values: Any, of: Any, unknown: str = "") -> Variable:
    values = np.asarray(values)
    known = ~np.isnan(values) if values.dtype.kind == "f" else values != unknown
    distinct, codes = np.unique(values[known], return_inverse=True)
    levels = tuple(f"{v:.12g}" if values.dtype.kind == "f" else str(v) for v in distinct)
    numbered = np.full(values.shape, -1)
    numbered[known] = codes
    return Variable(name, numbered, of, levels)


@dataclass(frozen=True, eq=False)
class Names:
    """All that a term may name. ``ages`` is the model's age classes, ``"siler"``, or None."""

    histories: Histories
    covariates: Mapping[str, Sequence[Covariates]]
    ages: Any
    unknown_is_a_group: bool = False

    @cached_property
    def group(self) -> Variable:
        groups = np.array(self.histories.groups or [""] * self.histories.animals)[:, None, None]
        unknown = "" if self.unknown_is_a_group else UNKNOWN_GROUP
        return _factor(self.histories.group_column or "group", groups, "animal", unknown)

    @cached_property
    def sex(self) -> Variable:
        lives = self.histories.biographies
        sexes = np.full(self.histories.animals, "") if lives is None else lives.sex
        return _factor("sex", sexes[:, None, None], "animal")

    @cached_property
    def site(self) -> Variable:
        names = self.histories.sites.names if self.histories.sites else ()
        return Variable("site", np.arange(len(names))[None, None], levels=names)

    def year(self, rows: Indices) -> Variable:
        """A factor with a level for each of these occasions."""
        codes = np.full(self.histories.occasions, -1)
        codes[rows] = np.arange(len(rows))
        levels = tuple(str(self.histories.labels[t]) for t in rows)
        return Variable("year", codes[None, :, None], levels=levels)

    @cached_property
    def aged(self) -> NDArray[np.bool_]:
        """The animals whose birth is known, within limits."""
        lives = self.histories.biographies
        return ~np.isnan(
            np.full(self.histories.animals, np.nan) if lives is None else lives.born_from
        )

    @cached_property
    def lives(self) -> tuple[Indices, Array]:
        """Each life's animal, and its year of birth where that is known and matters."""
        histories, known = self.histories, self.histories.biographies
        if not self.ages or known is None:
            return np.arange(histories.animals), np.full(histories.animals, np.nan)
        grown = np.inf if self.ages == "siler" else self.ages[-1]
        last = np.floor(known.born_to)
        last[~(self._years[histories.first] - known.born_to < grown)] = np.nan
        first = np.maximum(np.floor(known.born_from), last - OLDEST)
        choices = np.nan_to_num(last - first).astype(np.int64) + 1
        animal = np.repeat(np.arange(histories.animals), choices)
        return animal, first[animal] + np.arange(len(animal)) - np.searchsorted(animal, animal)

    @cached_property
    def _years(self) -> Array:
        return np.floor(self.histories._years())

    def age(self, rate: str, curve: bool = False) -> Variable:
        """A level is an age class, and animals of unknown age are in the last.

        On a ``curve`` it is an age, or `OLDEST` plus the years since the first identification.
        """
        animal, born = self.lives
        years = self._years if rate == "detection" else _shifted(self._years[None])[0]
        ages = (years - born[:, None]).clip(0, OLDEST - 1)
        if curve:
            since = (years - self._years[self.histories.first[animal], None]).clip(0, OLDEST // 2)
            codes, last = np.where(np.isnan(ages), OLDEST + since, ages).astype(np.int64), OLDEST
            levels: Any = range(OLDEST * 3 // 2 + 1)
        else:
            levels = self.ages if isinstance(self.ages, tuple) else AGE_CLASSES
            if rate == "detection" and levels[1] == 1:  # it is a year old when its age first acts
                levels = levels[1:]
            codes = np.searchsorted(levels[1:], np.nan_to_num(ages, nan=np.inf), "right")
            last = len(levels) - 1
        return Variable("age", codes[..., None], "life", tuple(map(str, levels)), last, last)

    def find(self, name: Name, rate: str, rows: Indices, factor: bool) -> Variable:
        """``rows`` are the occasions at which the rate has a value of its own."""
        text, histories = name.text, self.histories
        sources = self._sources(rate, rows)
        if text not in sources:
            close = difflib.get_close_matches(text.lower(), {n.lower(): n for n in sources}, n=1)
            meant = [known for known in sources if known.lower() in close]
            raise InputError(
                f"The terms of {rate} name '{text}', which the data do not have. "
                + (f"Did you mean '{meant[0]}'?" if meant else f"Use any of: {', '.join(sources)}.")
            )
        if name.function == "since":
            return self._since(text)
        found = sources[text]()
        if not isinstance(found, Variable):
            values, of = found
            if values.dtype.kind != "f" or factor or name.function == "factor":
                found = _factor(text, values, of)
            elif of == "animal" and (lacking := np.isnan(values.ravel())).any():
                raise InputError(
                    f"'{text}' is empty for {counted(lacking.sum(), 'animal')} "
                    f"({some(np.array(histories.ids)[lacking])}). Give each a number, or write "
                    f"'{text}' as classes in words, which may be left empty."
                )
            else:
                found = _numbers(text, values, of)
        if found.levels and found.of == "life" and found.name != "age":
            raise InputError(f"'{text}' changes through an animal's life, so it must be a number.")
        is_factor, levels = found.values.dtype.kind == "i", found.levels
        if is_factor and text != "year" and not 2 <= len(levels) <= _MOST_LEVELS:
            raise InputError(
                f"'{text}' has {counted(len(levels), 'level')} ({some(levels) or 'none known'}), "
                f"and a factor needs 2 to {_MOST_LEVELS}. Remove it from the terms of {rate}."
            )
        return found

    def _sources(self, rate: str, rows: Indices) -> dict[str, Any]:
        """For each name, what gives its Variable, or its values and whom they are of."""
        histories = self.histories
        used = np.where(np.isin(np.arange(histories.occasions), rows), 1, np.nan)[None, :, None]
        sources: dict[str, Any] = {
            name: lambda values=values: (values[:, None, None], "animal")
            for name, values in histories.traits.items()
        }
        if self.sex.levels:
            sources["sex"] = lambda: self.sex
        if histories.groups:
            sources |= dict.fromkeys(("group", self.group.name), lambda: self.group)
        if self.aged.any():
            sources["age"] = lambda: self.age(rate)
        sources["year"] = lambda: self.year(rows)
        sources["trend"] = lambda: (histories._years()[None, :, None] * used, "study")
        if sites := histories.sites:
            sources |= dict.fromkeys(("site", sites.column), lambda: self.site)
        if sites and sites.days is not None:
            sources["surveys"] = lambda: (
                np.where(sites.surveyed, sites.days, np.nan) * used,
                "study",
            )
        elif histories.surveys:
            days = np.bincount(histories.surveys.occasion, minlength=histories.occasions)
            sources["surveys"] = lambda: (days[None, :, None] * used, "study")
        for found in self.covariates.get("detection" if rate == "detection" else "survival", ()):
            for k, name in enumerate(found.names):
                sources[name] = lambda found=found, k=k: self._from_file(found, k)
        return sources

    def _from_file(self, found: Covariates, column: int) -> tuple[Array, str]:
        keys, values = found.keys, found.values[..., column]
        if "survey" in keys:
            return values[None, :, None], "survey"
        whom = next((key for key in ("animal", "group") if key in keys), "study")
        absent = [axis for axis, key in enumerate(("occasion", whom, "site")) if key not in keys]
        values = np.expand_dims(values, tuple(absent)).swapaxes(0, 1)
        if "occasion" in keys:
            given, values = (
                values,
                np.full((len(values), self.histories.occasions, values.shape[2]), np.nan),
            )
            values[:, [self.histories.labels.index(label) for label in found.labels]] = given
        if whom != "animal" or values.shape[1:] == (1, 1):
            return values, whom
        if "site" in keys:
            raise InputError("Covariates by animal cannot also be by site. Remove that column.")
        for t in range(1, values.shape[1]):
            values[:, t] = np.where(np.isnan(values[:, t]), values[:, t - 1], values[:, t])
        return _shifted(values)[self.lives[0]], "life"

    def _since(self, name: str) -> Variable:
        """What is learnt on one occasion acts on the interval and the occasion that follow it."""
        values = self.histories.traits.get(name, np.full(self.histories.animals, "?"))
        if values.dtype.kind != "f":
            years = [re.search(r"\b\d{4}\b|^$", text) for text in values]
            if not all(years):
                raise InputError(
                    f"since({name}) needs a year, or nothing, for each animal. Give '{name}' so "
                    "in the table of animals."
                )
            values = np.array([float(year[0] or "nan") for year in years if year])
        after = _shifted(1.0 * (self.histories._years() >= values[:, None]))
        return Variable(f"since({name})", after[self.lives[0], :, None], "life")


def _shifted(values: NDArray[Any]) -> NDArray[Any]:
    """Each occasion takes the value of the one before it."""
    return np.concatenate([values[:, :1], values[:, :-1]], axis=1)
