"""Whether a calving fit can be trusted, in words."""

import warnings
from collections.abc import Iterator, Mapping

import numpy as np

from resight._tables.findings import counted
from resight.inference.convergence import Convergence
from resight.reproduction.females import Females, Flags, observed_intervals
from resight.reproduction.kernel import Array
from resight.reproduction.rates import years_waiting

_FEWEST_FIRST_CALVES, _FEWEST_INTERVALS = 5, 10
WEAK_RATIO = 2  # between the ends of a mean's 95% interval
_NOTABLE = 0.1  # a share of females or of intervals
_MISFIT = 0.01
_STOPPING = "If old females stop calving, give the greatest age at which they calve (--last-age)."
_MISFITS = {
    "intervals": "the lengths of the observed intervals. Check for calves that were missed, or "
    "given to the wrong mother.",
    "calves": "how many calves each female has. Some calve, or are seen, more than others, so the "
    "95% intervals are too narrow.",
    "years_missed": "how often each female is missed. If some are much easier to find than others, "
    "missed births are misjudged. Try the well-known females alone.",
    "mother_ages": f"the ages of mothers: calving or survival changes with age. {_STOPPING}",
    "first_calf_ages": "the ages at the first recorded calf. Check those females' birth years.",
}


def mixing_of(draws: Mapping[str, Array], diverging: Flags) -> Convergence:
    """R-hat and effective size of every quantity. ``diverging`` is by chain."""
    from arviz_stats.base import array_stats

    series = [v.reshape(len(v), -1).T for v in draws.values()]
    names = [name for name, rows in zip(draws, series, strict=True) for _ in rows]
    by_chain = np.vstack(series).reshape(len(names), len(diverging), -1)
    with warnings.catch_warnings(action="ignore"):
        rhat = np.nan_to_num(array_stats.rhat(by_chain), nan=999).clip(max=999)
        ess = np.nan_to_num(array_stats.ess(by_chain, method="bulk"))
    worst = names[rhat.argmax()], names[ess.argmin()]
    return Convergence(
        float(rhat.max()), float(ess.min()), *worst, int(diverging.sum()), diverging.size
    )


def why_no_first_birth(females: Females, draws: Mapping[str, Array]) -> str | None:
    """What the data lack for an age at first birth, and how to supply it; None if nothing."""
    ages, oldest = females.first_calf_ages, females.first_birth_ages[-1]
    if np.isnan(females.born).all():
        return "No female has a known year of birth. Give --animals a column 'birth'."
    if females.sexed_by_calving:
        return (
            "Only mothers are known to be female, so those that have not calved cannot be counted. "
            "Give --animals a column 'sex'."
        )
    if len(ages) < _FEWEST_FIRST_CALVES:
        return (
            f"It needs {_FEWEST_FIRST_CALVES} mothers of known age who were first identified "
            f"before the age of {females.youngest}, and there are {len(ages)}. Give --animals more "
            "years of birth, or add years of sightings."
        )
    if (waiting := np.median(draws["never_calving"])) > _NOTABLE and oldest < ages.max() + 3:
        return (
            f"Females were followed only to the age of {oldest}, when {waiting:.0%} had yet to "
            "calve and others were still starting. Add years of sightings."
        )
    return None


def weakness(females: Females, draws: Mapping[str, Array]) -> Iterator[str]:
    """Reasons to think that the prior shapes the mean interval."""
    lower, upper = np.quantile(draws["interval"], [0.025, 0.975])
    count, span = len(observed_intervals(females.calved)), len(females.years) - 1
    if count < _FEWEST_INTERVALS or upper > WEAK_RATIO * lower:
        yield (
            f"The mean interval is poorly known from {counted(count, 'observed interval')}, so the "
            "prior shapes it. Quote its 95% interval, not its median."
        )
    barren = 1 - draws["chance"]
    longer = np.median(barren.prod(axis=1) * barren[:, -1] ** (span - females.waits))
    if longer > _NOTABLE:
        yield (
            f"About {longer:.0%} of intervals are longer than the {span} years that the study "
            "could show. The mean assumes that the last chance of a birth holds for them."
        )


def _long_waits(females: Females, chance: Array) -> Iterator[str]:
    years = years_waiting(chance, np.ones(1))
    share, peak = np.median(years[:, -1] / years.sum(axis=1)), chance.mean(axis=0).argmax()
    if share > _NOTABLE and np.mean(chance[:, -1] < chance[:, peak] / 2) > 0.8:
        ending = (years * chance)[:, :-1]
        short = np.median(ending @ np.arange(1, females.waits) / ending.sum(axis=1))
        yield (
            f"Females that have waited {females.waits} years or more seldom calve, and some may "
            f"have stopped. Such years make up {share:.0%} of the mean interval, so read it as "
            f"years per calf. Shorter intervals average {short:.1f} years."
            + f" {_STOPPING}"
            * (females.last_age is None)
        )


def doubts(
    females: Females, draws: Mapping[str, Array], mixing: Convergence, checks: Mapping[str, float]
) -> Iterator[str]:
    """Each doubt, with what to do next."""
    if not mixing.converged:
        advice = "a higher --target-accept" if mixing.divergent else "more draws (--draws)"
        yield f"The sampler has not converged, so do not use these numbers. Try {advice}."
    yield from weakness(females, draws)
    yield from _long_waits(females, draws["chance"])
    if females.last_age and females.ageless_mothers:
        yield (
            f"The last age could not be applied to {counted(females.ageless_mothers, 'mother')} "
            "without a birth year. Give the earliest and latest that it could be."
        )
    if females.undated_calves:
        yield (
            f"The year of birth is unknown for {counted(females.undated_calves, 'animal')} with a "
            "known mother. If she was seen in that year, it counts as one without a calf, and the "
            "interval and the age at first birth are too high. Give those years."
        )
    if "first_birth" in draws and females.unsexed > 2 * _NOTABLE * females.recruit.sum():
        yield (
            f"The sex is unknown for {counted(females.unsexed, 'animal')} followed from youth. If "
            "females are often sexed by calving, the age at first birth is too low."
        )
    for name, p in checks.items():
        if p < _MISFIT:
            yield f"The model does not reproduce {_MISFITS[name]}"
