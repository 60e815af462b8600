"""The Red List criteria that a projection can speak to: A3, D and E (IUCN 2001, version 3.1)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight._core.arguments import Floats
from resight._core.concerns import Concern, Severity
from resight._core.intervals import estimate
from resight.viability.models.dynamics import Population, Trajectories
from resight.viability.risk import FALLS, fell_by, monte_carlo_error
from resight.viability.setup import Setup

SHORTEST, LONGEST = 10, 100
CATEGORIES = ("Critically Endangered", "Endangered", "Vulnerable")
_MATURE = (50, 250, 1000)
# The chance of extinction, within so many years or so many generations, whichever is longer.
_EXTINCTION = ((0.5, 10, 3), (0.2, 20, 5), (0.1, 100, 0))
# Years. Among whales and dolphins only the longest-lived great whales go beyond it.
_PLAUSIBLE = (2, 40)
_DECLINING = -0.005  # r
_STATE_IT = "State the species' generation_time, from before any threat, in a scenario."

type Row = dict[str, Any]


def assess(setup: Setup, runs: Trajectories, elasticities: list[Row]) -> dict[str, Any]:
    """Each criterion's ``category`` and ``thresholds``, from runs of at least ``LONGEST`` years."""
    generation, source = _generation(setup, elasticities)
    return {
        "generation_time": generation,
        "generation_source": source,
        "generation_shortened": source == "matrix"
        and bool(np.median(setup.population.r) < _DECLINING),
        "a3": _reduction(runs, generation, setup.draw),
        "d": _small_population(setup),
        "e": _extinction(setup, runs, generation),
        "assumptions": _assumptions(setup, generation or 0, source),
    }


def lacking(summary: Mapping[str, Any]) -> str | None:
    """Why a projection's categories are not to be shown, if they are not."""
    if summary.get("verdict") == "unreliable" or not summary["converged"]:
        return "a serious concern stands against the projection"
    return _no_generation(summary.get("iucn", {}))


def _no_generation(criteria: Row) -> str | None:
    source, time = criteria.get("generation_source"), criteria.get("generation_time")
    if source == "matrix" and not _PLAUSIBLE[0] <= (time or 0) <= _PLAUSIBLE[1]:
        return f"the matrix gives a generation of {time:.0f} years, which is implausible"
    return (
        None if source in ("scenario", "matrix") else "no generation_time was stated or estimated"
    )


def concerns(criteria: Row, *, shown: bool) -> list[Concern]:
    """What is amiss with the generation time. It is only a note if nobody asked for a category."""
    estimated = criteria["generation_source"] == "matrix"
    if reason := _no_generation(criteria):
        code = "generation_implausible" if estimated else "generation_unknown"
        text = f"The Red List categories in the saved results are not to be quoted: {reason}."
    elif criteria["generation_shortened"]:
        code = "generation_shortened"
        text = (
            f"The generation time of {criteria['generation_time']:.1f} years is that of a "
            "declining population, whose extra deaths shorten it, so A3 and E may be too mild."
        )
    else:
        return []
    severity: Severity = "moderate" if shown and estimated else "note"
    return [Concern(code, severity, ("projection",), text, _STATE_IT)]


def _generation(setup: Setup, elasticities: list[Row]) -> tuple[float | None, str | None]:
    scenario = setup.scenario
    if scenario.generation_time:
        return scenario.generation_time, "scenario"
    for row in elasticities:
        # The mean age of mothers is the reciprocal of the elasticity of fecundity.
        if row["rate"] == "fecundity" and row["undefined"] < 0.5 and row["median"] > 1e-9:
            return 1 / row["median"], "matrix"
    return (scenario.years / 3, "years") if SHORTEST <= scenario.years <= LONGEST else (None, None)


def _span(years: int, generations: int, generation: float | None) -> int:
    return min(max(years, round(generations * (generation or 0))), LONGEST)


def _chance(happened: NDArray[np.bool_], draw: NDArray[np.intp]) -> Row:
    error = monte_carlo_error(happened, draw[: len(happened)])
    return {"probability": float(happened.mean()), "mc_error": float(error)}


def _verdict(name: str, rows: list[Row], met: list[bool]) -> Row:
    """The worst category that is met. Rows run from Critically Endangered to Vulnerable."""
    return {
        "category": CATEGORIES[met.index(True)] if any(met) else f"{name} not met",
        "thresholds": [{"category": CATEGORIES[k], **row} for k, row in enumerate(rows)],
    }


def _reduction(runs: Trajectories, generation: float | None, draw: NDArray[np.intp]) -> Row:
    if generation is None:
        return {"category": "A3 not judged", "thresholds": []}
    years = _span(SHORTEST, 3, generation)
    rows = [
        {
            "fall": fall / 100,
            "years": years,
            **_chance(fell_by(runs.until(years), fall), draw),
        }
        for fall in FALLS
    ]
    return _verdict("A3", rows, [row["probability"] > 0.5 for row in rows])


def _mature(population: Population, share: float | None) -> Floats:
    classes = slice(None) if population.mature is None else population.mature
    counted = population.start[classes].sum(axis=0) / population.female_share
    return np.round(counted * (share or 1), 6)


def _small_population(setup: Setup) -> Row:
    mature = _mature(setup.population, setup.scenario.mature_share)
    rows = [{"fewer_than": most, **_chance(mature < most, setup.draw)} for most in _MATURE]
    verdict = _verdict("D", rows, [row["probability"] > 0.5 for row in rows])
    unknown = setup.population.mature is None and not setup.scenario.mature_share
    return verdict | {"mature": estimate(mature, percentiles=True), "counts_all_ages": unknown}


def _extinction(setup: Setup, runs: Trajectories, generation: float | None) -> Row:
    if not setup.scenario.variation.demographic:  # fractions of an animal never die out
        return {"category": "E not judged", "thresholds": []}
    rows = []
    for least, years, generations in _EXTINCTION:
        span = _span(years, generations, generation)
        rows.append(
            {"at_least": least, "years": span, **_chance(runs.until(span)[:, -1] == 0, setup.draw)}
        )
    return _verdict("E", rows, [row["probability"] >= row["at_least"] for row in rows])


def _assumptions(setup: Setup, time: float, source: str | None) -> list[str]:
    """What the reader must know to weigh the three categories."""
    scenario, rates = setup.scenario, setup.rates
    structured = setup.population.mature is not None
    generation = {
        "scenario": f"A generation is {time:g} years, as the scenario states.",
        "matrix": f"A generation is {time:.1f} years, the mean age of mothers at the "
        "matrix's own rates, without the scenario's removals or catastrophes.",
        "years": f"The {scenario.years} years projected are assumed to be three generations; set "
        "generation_time if they are not.",
        None: f"A3 needs a generation_time, or years from {SHORTEST} to {LONGEST}. Without one, E "
        "is judged over its shortest spans, so its category may be too mild.",
    }[source]
    if structured:
        mature = "D counts the animals of breeding age at the start."
    elif scenario.mature_share:
        mature = f"D takes {scenario.mature_share:.0%} of the animals at the start as mature."
    else:
        mature = (
            "D counts all ages, not knowing who is mature, so it may be too mild; set mature_share."
        )
    counted = rates and (not structured or setup.population.marked is not None)
    if rates and counted and rates.group != "total" and scenario.marked_share == 1:
        mature += " It leaves out unmarked adults, which would raise the number."
    extinction = (
        f"E counts runs with no {'female' if structured else 'animal'} left, and allows for "
        "neither inbreeding nor a lack of mates."
        if scenario.variation.demographic
        else "E needs demographic variation, which is switched off."
    )
    return [
        generation,
        "A3 is of animals of all ages, where IUCN counts mature ones.",
        mature,
        extinction,
        "D2, on a small range or few locations, is not assessed.",
    ]
