"""Ages at death, of carcasses or of animals followed alive."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from resight._core.arguments import Floats, frozen, whole, whole_numbers, within
from resight._core.concerns import Concern, from_sentences, ranked
from resight._core.errors import InputError
from resight.demography._text import Result, describe

OLDEST_POSSIBLE = 250
_SEXES = {"f": "female", "females": "female", "m": "male", "males": "male"}


def sex_label(text: object) -> str:
    """One spelling for F, f and Female; other labels only lose their case."""
    label = str(text).strip().casefold()
    return _SEXES.get(label, label)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Ages(Result):
    """Ages at death, one row for each animal or for each group of animals of the same age.

    Without ``died`` and ``entry`` the rows are carcasses, such as strandings. With either, they
    are animals followed alive, and the other likelihood applies.

    Parameters
    ----------
    age
        Age in years at death, or at the end of observation. Fractions are allowed.
    count
        The number of animals in each row; 1 by default.
    died
        1 where the animal died at ``age``, 0 where it was still alive (censored).
    entry
        The age at which observation began; 0 by default.
    sex
        A label for each row, to be used by `select`.
    concerns, warnings
        What is to be said against the data, as concerns or as sentences. It follows them into
        every result.
    """

    age: Floats
    count: NDArray[np.int64]
    died: NDArray[np.bool_]
    entry: Floats
    sex: tuple[str, ...] | None
    concerns: tuple[Concern, ...]
    followed: bool = field(init=False)
    """Whether the animals were followed alive rather than found dead."""

    def __init__(
        self,
        age: ArrayLike,
        *,
        count: ArrayLike | None = None,
        died: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        sex: ArrayLike | None = None,
        warnings: tuple[str, ...] = (),
        concerns: Iterable[Concern] = (),
    ) -> None:
        years = within("age", age, 0, OLDEST_POSSIBLE)
        if years.ndim != 1:
            raise InputError("age must be a list of ages, one for each row.")
        ones = np.ones(len(years))
        counts = whole_numbers("count", ones if count is None else count, 0, 1e9)
        dead = whole_numbers("died", ones if died is None else died, 0, 1) == 1
        entered = within("entry", 0 * ones if entry is None else entry, 0)
        for name, column in (("count", counts), ("died", dead), ("entry", entered), ("sex", sex)):
            if column is not None and np.shape(column) != years.shape:
                raise InputError(f"{name} must have one value for each of the {len(years)} ages.")
        if (late := np.flatnonzero(entered > years)).size:
            raise InputError(
                f"Row {late[0] + 1} enters at age {entered[late[0]]:g}, after its last age "
                f"{years[late[0]]:g}. Give both in years since birth."
            )
        if not counts[dead].any():
            raise InputError("The ages hold no deaths, so mortality cannot be estimated.")
        vars(self).update(
            age=years,
            count=counts,
            died=frozen(dead),
            entry=entered,
            sex=None if sex is None else tuple(map(sex_label, np.asarray(sex, dtype=object))),
            concerns=ranked(concerns, from_sentences(warnings, "data")),
            followed=died is not None or entry is not None,
        )

    @property
    def animals(self) -> int:
        """The number of animals."""
        return int(self.count.sum())

    @property
    def deaths(self) -> int:
        """The number of them that died."""
        return int(self.count[self.died].sum())

    @property
    def oldest(self) -> float:
        """The greatest age that any animal reached."""
        return float(self.age[self.count > 0].max())

    def select(self, *, sex: str) -> "Ages":
        """The animals of one sex. ``F`` means ``female`` and ``M`` means ``male``, in any case."""
        if self.sex is None:
            raise InputError("These ages have no sexes. Name the column that holds them.")
        chosen = np.array(self.sex) == sex_label(sex)
        if not chosen.any():
            found = ", ".join(map(repr, sorted(set(self.sex))[:10]))
            raise InputError(f"No animal has the sex {sex!r}. Choose from {found}.")
        return _subset(self, chosen, self.entry)

    def __repr__(self) -> str:
        kind = f"animals followed alive, {self.deaths} died" if self.followed else "ages at death"
        return describe([f"{self.animals} {kind}; oldest {self.oldest:.3g}"], None, self.warnings)


def from_age(ages: Ages, min_age: int) -> Ages:
    """The part of ``ages`` that was lived from ``min_age`` on."""
    kept = ages.age >= whole("min_age", min_age, 0)
    if not ages.count[kept & ages.died].any():
        raise InputError(f"No animal died at age {min_age} or later. Lower the minimum age.")
    return _subset(ages, kept & (ages.count > 0), np.maximum(ages.entry, min_age))


def deaths_by_age(ages: Ages, last_age: int) -> Floats:
    """n(x) for x = 0..last_age, rounding ages down."""
    deaths = np.bincount(ages.age.astype(int), ages.count * ages.died, minlength=last_age + 1)
    return deaths[: last_age + 1].astype(float)


def at_risk(ages: Ages, times: Floats) -> Floats:
    """How many animals were under observation just before each of ``times``."""
    return _count_below(ages.entry, ages.count, times) - _count_below(ages.age, ages.count, times)


def _count_below(values: Floats, counts: NDArray[np.int64], limits: Floats) -> Floats:
    """The sum of ``counts`` over the rows whose value is under each limit."""
    order = np.argsort(values)
    return np.r_[0.0, np.cumsum(counts[order])][np.searchsorted(values[order], limits)]


def _subset(ages: Ages, rows: NDArray[np.bool_], entry: Floats) -> Ages:
    return Ages(
        ages.age[rows],
        count=ages.count[rows],
        died=ages.died[rows] if ages.followed else None,
        entry=entry[rows] if ages.followed else None,
        sex=None if ages.sex is None else np.array(ages.sex)[rows],
        concerns=ages.concerns,
    )
