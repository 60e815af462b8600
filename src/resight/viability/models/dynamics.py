"""The yearly cycle that all projections share: survival and births, removals, then the ceiling.

Counts are arrays of classes x runs: whole numbers under demographic variation, fractions without.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight._core.arguments import Floats
from resight._core.concerns import Concern, Severity
from resight._core.errors import InputError
from resight._core.formats import percent
from resight._core.intervals import estimate
from resight.viability.scenarios import MOST_ANIMALS, STAGES, Removal, Scenario, Selection

type Counts = NDArray[Any]

FEW_RUNS = 0.05
_LEAST_MARKED = 1e-5
_ONWARD_RUNS = 4000


class Chance:
    """Demographic variation; when it is switched off, every method gives the expected value."""

    def __init__(self, rng: np.random.Generator, *, on: bool) -> None:
        self.rng, self.on = rng, on

    def binomial(self, counts: Counts, probability: Floats | float) -> Counts:
        return self.rng.binomial(counts, probability) if self.on else counts * probability

    def poisson(self, mean: Floats) -> Counts:
        return self.rng.poisson(mean) if self.on else mean

    def whole(self, amounts: Floats, *, nearest: bool = False) -> Counts:
        """Round classes x runs, keeping each run's total: without bias, or to the nearest."""
        if not self.on:
            return amounts
        offset = 0.5 if nearest else self.rng.random(amounts.shape[1])
        return np.diff(np.floor(amounts.cumsum(axis=0) + offset), axis=0, prepend=0).astype(int)

    def take(self, counts: Counts, wanted: Counts) -> Counts:
        """Pick ``wanted`` animals of each run at random among the classes, or all there are."""
        left = counts.sum(axis=0)
        wanted = np.minimum(wanted, left)
        if len(counts) == 1:
            return wanted[None]
        if not self.on:
            return counts * (wanted / np.where(left > 0, left, 1))
        taken = np.zeros_like(counts)
        for row, present in enumerate(counts):
            left = left - present
            runs = np.flatnonzero((wanted > 0) & (present > 0))
            taken[row, runs] = self.rng.hypergeometric(present[runs], left[runs], wanted[runs])
            wanted = wanted - taken[row]
        return taken


@dataclass(frozen=True)
class Year:
    """One year's sources of variation, and what catastrophes leave of survival and births."""

    environment: np.random.Generator
    chance: Chance
    survival: Floats | float
    births: Floats | float


@dataclass(frozen=True, kw_only=True)
class Population:
    """A model with its rates drawn for every run, ready to be stepped through the years.

    ``start`` and ``step`` count ``female_share`` of the animals, which is 1 for a model without
    sexes. ``marked`` picks the classes that a fit counts, and ``mature`` those that breed.
    ``adjusted`` holds the share of runs in which a rate had to be held at a bound. ``step`` may be
    given only the first of the runs. ``stages`` has the stage of each class, where classes are
    ages, and ``life_cycle`` is the summary of the rates in such a matrix.
    """

    model: str
    start: Counts
    step: Callable[[Counts, Year], Counts]
    r: Floats
    assumptions: list[str]
    female_share: float = 1
    marked: NDArray[np.bool_] | None = None
    mature: NDArray[np.bool_] | None = None
    stages: NDArray[np.intp] | None = None
    life_cycle: dict[str, Any] | None = None
    concerns: list[Concern] = field(default_factory=list)
    adjusted: dict[str, float] = field(default_factory=dict)
    elasticities: Callable[[], list[dict[str, Any]]] = list


@dataclass(frozen=True)
class Trajectories:
    """Runs x years of all animals and of the marked classes, and the year in which each ran away.

    These end with the scenario. ``onward`` holds the first runs again, with any years beyond it.
    """

    animals: Floats
    marked: Floats | None
    held_from: Floats
    onward: Floats

    def until(self, year: int) -> Floats:
        """As many runs as reach ``year``, from the start until then."""
        return (self.animals if year < self.animals.shape[1] else self.onward)[:, : year + 1]


def simulate(
    population: Population,
    scenario: Scenario,
    seed: int,
    extra: Iterable[Removal] = (),
    least_years: int = 0,
) -> Trajectories:
    """Step every run through the years. One seed gives the same weather whatever is removed.

    If the scenario ends before ``least_years``, enough runs go on to give errors under 0.01.
    """
    environment, disasters, fates = (np.random.default_rng([seed, k]) for k in (1, 2, 3))
    chance = Chance(fates, on=scenario.variation.demographic)
    counts, share = population.start, population.female_share
    removals = [(each, _classes(each, population)) for each in (*scenario.removals, *extra)]
    shown = scenario.years + 1
    totals = np.empty((max(shown, least_years + 1), scenario.runs))
    marked = None if population.marked is None else np.empty_like(totals[:shown])
    held_from = np.full(scenario.runs, np.inf)
    for year in range(len(totals)):
        if year == shown:
            counts = counts[:, :_ONWARD_RUNS]
        runs = counts.shape[1]
        if year:
            shocks = _catastrophes(scenario, runs, disasters)
            counts = population.step(counts, Year(environment, chance, *shocks))
            held = _hold_down(counts)
            held_from[held] = np.minimum(held_from[held], year)
            for removal, classes in removals:
                if removal.from_year <= year <= (removal.to_year or year):
                    counts[classes] -= _removed(removal, counts[classes], share, chance)
            if scenario.ceiling is not None:
                room = scenario.ceiling * share
                excess = counts.sum(axis=0) - (int(room + 1e-9) if chance.on else room)
                counts -= chance.take(counts, np.maximum(excess, 0))
        totals[year, :runs] = counts.sum(axis=0)
        if marked is not None and year < shown:
            marked[year] = counts[population.marked].sum(axis=0)
    marked = None if marked is None else marked.T / share
    return Trajectories(
        totals[:shown].T / share, marked, held_from, totals[:, :_ONWARD_RUNS].T / share
    )


def starting_counts(amounts: Floats, chance: Chance, *, nearest: bool = False) -> Counts:
    """The classes x runs that a projection starts from, once checked for size."""
    largest = amounts.sum(axis=0).max()
    if not largest <= MOST_ANIMALS * (1 + 1e-9):
        raise InputError(
            f"The projection would start from {largest:.3g} animals, and the most is "
            f"{MOST_ANIMALS:,}. Check the abundance, marked_share and which classes are marked."
        )
    return chance.whole(amounts, nearest=nearest)


def stable_start(
    structure: Floats,
    marked: NDArray[np.bool_],
    females: Floats | None,
    stated: int | tuple[int, ...] | None,
    chance: Chance,
) -> Counts:
    """The ``stated`` females, or else a fit's in the marked classes, at the stable structure."""
    if isinstance(stated, tuple):
        return starting_counts(np.outer(stated, np.ones(structure.shape[1])), chance, nearest=True)
    if stated or females is None:
        return starting_counts(structure * (stated or 0), chance, nearest=True)
    share = structure[marked].sum(axis=0)
    if share.min() < _LEAST_MARKED:
        raise InputError(
            f"At these rates the marked classes hold almost none of the animals ({share.min():.1g} "
            "of them), so the fit's abundance cannot say how many there are in all. Raise "
            "survival, mark more classes, or give initial_females."
        )
    return starting_counts(structure * females / share, chance)


def _catastrophes(
    scenario: Scenario, runs: int, rng: np.random.Generator
) -> tuple[Floats | float, Floats | float]:
    survival: Floats | float = 1.0
    births: Floats | float = 1.0
    for catastrophe in scenario.catastrophes:
        struck = rng.random(runs) < catastrophe.probability
        survival = survival * np.where(struck, catastrophe.survival, 1)
        births = births * np.where(struck, catastrophe.births, 1)
    return survival, births


def _hold_down(counts: Counts) -> NDArray[np.intp]:
    """Scale runs that outgrow the samplers back in place, and say which they were."""
    totals = counts.sum(axis=0)
    over = np.flatnonzero(totals > 5 * MOST_ANIMALS)
    counts[:, over] = counts[:, over] * (5 * MOST_ANIMALS / totals[over])
    return over


def _classes(selection: Selection, population: Population) -> NDArray[np.intp]:
    classes = len(population.start)
    if selection.stages:
        chosen = np.isin(STAGES, selection.stages)
        return np.flatnonzero(chosen if population.stages is None else chosen[population.stages])
    youngest, oldest = selection.ages or (0, classes)
    if youngest >= classes:
        raise InputError(
            f"A removal starts at age {youngest}, but the last age class is {classes - 1}. "
            "Give younger ages."
        )
    return np.arange(youngest, min(oldest + 1, classes))


def _removed(removal: Removal, counts: Counts, female_share: float, chance: Chance) -> Counts:
    if removal.number is None:
        return chance.binomial(counts, removal.rate or 0)
    females = removal.number * (removal.female_share or female_share)
    return chance.take(counts, chance.whole(np.full((1, counts.shape[1]), females))[0])


def elasticity_rows(by_rate: Mapping[str, Floats]) -> list[dict[str, Any]]:
    """The summary of each rate's elasticity, with the share of runs in which it is undefined."""
    return [
        {"rate": rate, **estimate(values), "undefined": float(np.isnan(values).mean())}
        for rate, values in by_rate.items()
    ]


def in_runs(code: str, share: float, text: str, remedy: str = "") -> list[Concern]:
    """A concern about a ``share`` of the runs, if there are any. For a few it is only a note."""
    severity: Severity = "moderate" if share > FEW_RUNS else "note"
    found = Concern(code, severity, ("projection",), f"In {percent(share)} of runs {text}", remedy)
    return [found] if share else []
