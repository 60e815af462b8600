"""Sorting animals into those whose rates are alike.

A *stratum* holds the animals, identified or not, that share what is fixed for life. Strata come in
*pools*, each with an unknown size of its own. Within a pool they are the levels of one factor,
whose shares are estimated, so that an animal's level need not be known. A *cohort* holds the
identified animals of a stratum that also share what changes through life.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight.jollyseber.design.names import Variable
from resight.jollyseber.hmm import Array, Indices

# Numbers are put in bins if they have more distinct values than this, or than so many over the
# number of occasions. Ten bins keep 98% of a normal variable's variance.
_BINS, _BINS_BY_OCCASIONS = 10, 120
_MOST_STRATA = 400


@dataclass(frozen=True, eq=False)
class Strata:
    pool_of: Indices  # by animal
    factor: Variable | None = None
    binned: tuple[str, ...] = ()
    unmodelled: tuple[str, ...] = ()  # other factors that are unknown for some animals

    @property
    def levels(self) -> int:
        return len(self.factor.levels) if self.factor else 1

    @cached_property
    def level_of(self) -> Indices:
        """By animal; -1 where it is not known."""
        return self.factor.values.ravel() if self.factor else 0 * self.pool_of

    @cached_property
    def pool(self) -> Indices:
        """By stratum."""
        return np.repeat(np.arange(self.pool_of.max() + 1), self.levels)

    @property
    def level(self) -> Indices:
        return np.arange(len(self.pool)) % self.levels

    @property
    def learnt(self) -> bool:
        """Whether the factor is unknown for some animals."""
        return bool((self.level_of < 0).any())

    def values(self, variable: Variable) -> NDArray[Any]:
        """An animal's variable by stratum: its level, or its mean in the bin."""
        own, key, of_strata = variable.values.ravel(), self.pool_of, self.pool
        if self.factor and _alike(variable, self.factor):
            own, key, of_strata = (
                own[self.level_of >= 0],
                self.level_of[self.level_of >= 0],
                self.level,
            )
        return (np.bincount(key, own) / np.bincount(key))[of_strata].astype(own.dtype)


def _alike(a: Variable, b: Variable) -> bool:
    pairs = np.unique(np.column_stack([a.values.ravel(), b.values.ravel()]), axis=0)
    same_unknowns = bool(a.levels) and np.array_equal(a.values < 0, b.values < 0)
    return same_unknowns and len(pairs) == len(np.unique(a.values)) == len(np.unique(b.values))


def find_strata(
    fixed: Sequence[Variable], group: Variable | None, shape: tuple[int, ...]
) -> Strata:
    """The factor is the one that is most often unknown, or the known ``group`` if that is all."""
    animals, occasions = shape
    partly = [v for v in fixed if v.levels and (v.values < 0).any()]
    factor = max(partly, key=lambda v: np.sum(v.values < 0), default=None)
    if factor is None and group and all(_alike(v, group) for v in fixed):
        factor = group
    others = [v for v in fixed if not (factor and _alike(v, factor))]
    numbers = {v.name: v.values.ravel() / v.scale for v in others if not v.levels}
    keys = [v.values.ravel() for v in others if v.levels]
    keys += [numbers.pop(name) for name in list(numbers) if len(np.unique(numbers[name])) == 2]
    binned: tuple[str, ...] = ()
    if numbers:
        points = np.column_stack(list(numbers.values()))
        most = max(_BINS, _BINS_BY_OCCASIONS // occasions) * len(numbers)
        bins = np.unique(points, axis=0, return_inverse=True)[1]
        if bins.max() >= most:
            bins, binned = _bins(points, most), tuple(numbers)
        keys.append(bins)
    pools = np.unique(np.column_stack([np.zeros(animals), *keys]), axis=0, return_inverse=True)[1]
    unmodelled = tuple(dict.fromkeys(v.name for v in others if v in partly))
    strata = Strata(pools, factor, binned, unmodelled)
    if len(strata.pool) > _MOST_STRATA:
        raise InputError(
            f"{', '.join(dict.fromkeys(v.name for v in fixed))} sort the animals into "
            f"{len(strata.pool):,} strata, and {_MOST_STRATA} is the most. Use fewer of them."
        )
    return strata


def _bins(points: Array, count: int) -> Indices:
    """k-means, from a start that needs no seed: split the widest bin until there are enough."""
    bins = np.zeros(len(points), np.int64)
    for new in range(1, count):
        centres = np.array([points[bins == k].mean(axis=0) for k in range(new)])
        squares = np.array([np.bincount(bins, x**2) for x in (points - centres[bins]).T])
        axis, widest = np.unravel_index(squares.argmax(), squares.shape)
        bins[(bins == widest) & (points[:, axis] > centres[widest, axis])] = new
    for _ in range(20):
        centres = np.array([points[bins == k].mean(axis=0) for k in np.unique(bins)])
        bins = ((points[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
    return bins


@dataclass(frozen=True, eq=False)
class Cohorts:
    """The first cohorts, and the first detection classes, are the strata themselves.

    An *option* is one cohort that an animal may be in. Options are in the order of their animals.
    """

    strata: Strata
    stratum: Indices  # by cohort
    detection_class: Indices  # by cohort: cohorts that differ only in survival share one
    life: Indices  # by cohort: one of its lives, or -1 for a stratum
    animal: Indices  # by option
    cohort: Indices
    log_weight: Array  # by option: its years of birth are equally likely
    learning: Indices  # what can be known of the factor: level, identifications, and whether known
    learnt: Indices  # by option: its row of that


def find_cohorts(
    strata: Strata,
    animal: Indices,
    detection: Sequence[Variable],
    survival: Sequence[Variable],
    identifications: Indices,
    by_site: bool,
) -> Cohorts:
    """``animal`` is that of each life, and the variables are those of lives in each rate."""
    choices = np.where(strata.level_of < 0, strata.levels, 1)[animal]
    life = np.repeat(np.arange(len(animal)), choices)
    known = strata.level_of[animal[life]]
    level = np.where(known < 0, np.arange(len(life)) - np.searchsorted(life, life), known)
    count = len(strata.pool)
    stratum = np.append(np.arange(count), strata.pool_of[animal[life]] * strata.levels + level)
    lives = np.append(np.full(count, -1), life)

    def alike(variables: Sequence[Variable]) -> tuple[Indices, Indices]:
        """An example of each distinct path through life, and which each is; the strata first."""
        paths = np.column_stack([stratum, *(path_of(v, lives)[..., 0] for v in variables)])
        _, example, which = np.unique(paths, True, True, axis=0)
        return np.sort(example), np.argsort(np.argsort(example))[which]

    example, cohort = alike([*detection, *survival])
    classes = np.arange(len(example)) if by_site else alike(detection)[1][example]
    facts = np.column_stack([level, identifications[animal[life]], known >= 0])
    learning, learnt = np.unique(facts[: len(facts) * strata.learnt], axis=0, return_inverse=True)
    return Cohorts(
        strata,
        stratum[example],
        classes,
        lives[example],
        animal[life],
        cohort[count:],
        -np.log(np.bincount(animal)[animal[life]]),
        learning,
        learnt,
    )


def path_of(variable: Variable, lives: Indices) -> NDArray[Any]:
    """A variable for these lives, where -1 is an animal not yet identified."""
    paths = variable.values[lives]
    paths[lives < 0] = variable.before
    return paths
