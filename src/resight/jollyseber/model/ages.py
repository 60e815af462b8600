"""Cohorts: the animals that share a survival rate in every year, by their birth and sex."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight.histories import Histories
from resight.jollyseber.spec import Survival

type Indices = NDArray[np.int64]

OLDEST = 120  # a Siler curve is followed this far


@dataclass(frozen=True, eq=False)
class Cohorts:
    """Cohort 0 is every animal before its first identification.

    A level is an age class. With a Siler curve it is an age, or `OLDEST` plus the years since an
    animal of unknown age was first identified.
    """

    of_animals: Indices  # the first cohort that each may be in, and how many it may be in
    level: Indices  # cohorts x intervals
    sex: NDArray[np.float64]  # by cohort: -1/2 for females, 1/2 for males, and otherwise 0
    aged: NDArray[np.bool_]  # the animals whose birth is known, within limits


def find_cohorts(histories: Histories, survival: Survival) -> Cohorts:
    lives, years = histories.biographies, np.floor(histories._years()).astype(np.int64)
    unknown = np.full(histories.animals, np.nan)
    earliest, latest = (unknown, unknown) if lives is None else (lives.born_from, lives.born_to)
    sexes = np.full(histories.animals, "") if lives is None else lives.sex
    aged = ~np.isnan(earliest)
    for asked, known, what in (
        (survival.age, aged.any(), "birth"),
        (survival.sex_effect, {"F", "M"} <= set(sexes), "sex"),
    ):
        if asked is not None and not known:
            raise InputError(
                f"This model needs the animals' {what}, and the data do not give it. Give a table "
                f"with the columns id and {what} to --animals, or use the default model."
            )

    classes = [0] if survival.age is None else survival.age
    if siler := isinstance(classes, str):
        young, adults = aged, OLDEST + (years[:-1] - years[:, None]).clip(0, OLDEST // 2)
    else:
        young = years[histories.first] - latest < classes[-1]
        adults = np.full((1, len(years) - 1), len(classes) - 1)
    first, last = (np.floor(limit[young]).astype(np.int64) for limit in (earliest, latest))
    first = np.maximum(first, last - OLDEST)
    births = np.arange(first.min(), last.max() + 1) if young.any() else np.zeros(0, np.int64)
    ages = (years[:-1] - births[:, None]).clip(0, OLDEST - 1)
    block = np.vstack([adults, ages if siler else np.searchsorted(classes, ages, "right") - 1])

    start, choices = histories.first * siler, np.ones(histories.animals, np.int64)
    start[young], choices[young] = len(adults) + np.searchsorted(births, first), last - first + 1
    signs = [0.0, -0.5, 0.5] if survival.sex_effect is not None else [0.0]
    start += 1 + len(block) * ((sexes == "F") + 2 * (sexes == "M")) * (len(signs) > 1)
    used = np.max(start + choices)  # the kernel has no rows for cohorts after the last in use
    return Cohorts(
        of_animals=np.column_stack([start, choices]),
        level=np.vstack([adults[-1:], *[block] * len(signs)])[:used],
        sex=np.append(0.0, np.repeat(signs, len(block)))[:used],
        aged=aged & (survival.age is not None),
    )
