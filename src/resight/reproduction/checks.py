"""Whether a calving fit can be trusted: its concerns, and studies simulated to set beside it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import betainc, expit

from resight._core.arguments import Floats
from resight._core.concerns import Concern, Severity
from resight._core.formats import counted
from resight.demography.leslie import years_spent
from resight.reproduction.females import Females, Flags, after_a_calf, observed_intervals

AFFECTS = ("calving", "projection")
_STUDIES, _TRIES, _AGE_CLASS = 400, 100, 5
_FEWEST_FIRST_CALVES, _FEWEST_INTERVALS, _FEWEST_NATIVES = 5, 10, 20
WEAK_RATIO = 2  # between the ends of a mean's 95% interval
_NOTABLE = 0.1  # a share of females or of intervals
_MISFIT = 0.01
_STOPPING = "If old females stop calving, give the greatest age at which they do as `--last-age`."
_MISFITS = {
    "intervals": (
        "the lengths of the observed intervals",
        "Check for calves that were missed, or given to the wrong mother.",
    ),
    "calves": (
        "how many calves each female has: some calve, or are seen, more than others, so the 95% "
        "intervals are too narrow",
        "",
    ),
    "years_missed": (
        "how often each female is missed, so missed births may be misjudged",
        "Try the well-known females alone.",
    ),
    "mother_ages": ("the ages of mothers: calving or survival changes with age", _STOPPING),
    "first_calf_ages": ("the ages at the first recorded calf", "Check those females' birth years."),
}


def _concern(code: str, text: str, remedy: str = "", severity: Severity = "moderate") -> Concern:
    return Concern(code, severity, AFFECTS, text, remedy)


def why_no_first_birth(females: Females, draws: Mapping[str, Floats]) -> str | None:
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


def weakness(females: Females, draws: Mapping[str, Floats]) -> Iterator[Concern]:
    """Reasons to think that the prior shapes the mean interval."""
    lower, upper = np.quantile(draws["interval"], [0.025, 0.975])
    count, span = len(observed_intervals(females.calved)), len(females.years) - 1
    if count < _FEWEST_INTERVALS or upper > WEAK_RATIO * lower:
        yield _concern(
            "weak_interval",
            f"The mean interval is poorly known from {counted(count, 'observed interval')}, so the "
            "prior shapes it.",
            "Quote its 95% interval, not its median.",
        )
    barren = 1 - draws["chance"]
    longer = np.median(barren.prod(axis=1) * barren[:, -1] ** (span - females.waits))
    if longer > _NOTABLE:
        yield _concern(
            "intervals_beyond_study",
            f"About {longer:.0%} of intervals are longer than the {span} years that the study "
            "could show, and the mean assumes that the last chance of a birth holds for them.",
        )


def _long_waits(females: Females, chance: Floats) -> Iterator[Concern]:
    years = years_spent(1 - chance)
    share, peak = np.median(years[:, -1] / years.sum(axis=1)), chance.mean(axis=0).argmax()
    if share > _NOTABLE and np.mean(chance[:, -1] < chance[:, peak] / 2) > 0.8:
        ending = (years * chance)[:, :-1]
        short = np.median(ending @ np.arange(1, females.waits) / ending.sum(axis=1))
        yield _concern(
            "stopped_calving",
            f"Females that have waited {females.waits} years or more seldom calve, and some may "
            f"have stopped; such years make up {share:.0%} of the mean interval, so read it as "
            f"years per calf, while shorter intervals average {short:.1f} years.",
            _STOPPING * (females.last_age is None),
        )


def _overlooked(females: Females, draws: Mapping[str, Floats]) -> Iterator[Concern]:
    """If every mother who is seen shows her calf, calves have known mothers as often as that.

    Only calves identified in a later year are counted, as that is independent of their first.
    """
    known, all_ = females.mothered, females.natives
    if not known or all_ < _FEWEST_NATIVES:
        text = "Overlooked calves would lengthen the interval, and these data cannot reveal them."
        yield _concern("overlooked_unchecked", text, severity="note")
        return
    # Overlooked calves also pass for missed mothers, so the higher detection is the better guide.
    seen = np.maximum(draws["detection_with_calf"], draws["detection_without"])
    lacking = 1 - known / all_ / np.median(seen)
    if lacking > _NOTABLE and betainc(known + 1, all_ - known + 1, seen).mean() > 0.975:
        yield _concern(
            "overlooked_calves",
            f"Females are seen in {np.median(seen):.0%} of years, but only {known / all_:.0%} of "
            f"the {all_:,} animals born during the study have a known mother; if about "
            f"{lacking:.0%} of calves are overlooked beside their mothers, the interval and the "
            "age at first birth are too high, and growth is too low.",
            "Name any other mothers that are known, and check whether the rest are unmarked.",
        )


def concerns(
    females: Females, draws: Mapping[str, Floats], checks: Mapping[str, float]
) -> Iterator[Concern]:
    """All but those of the sampler."""
    yield from weakness(females, draws)
    yield from _long_waits(females, draws["chance"])
    yield from _overlooked(females, draws)
    if females.last_age and females.ageless_mothers:
        yield _concern(
            "ageless_mothers",
            f"The last age could not be applied to {counted(females.ageless_mothers, 'mother')} "
            "without a birth year.",
            "Give the earliest and latest that it could be.",
        )
    if females.undated_calves:
        yield _concern(
            "undated_calves",
            f"The birth of {counted(females.undated_calves, 'animal')} with a known mother is not "
            "known within five years, so it is not counted as a calving, and the interval and the "
            "age at first birth may be too high.",
            "Give those years, or their limits.",
        )
    if "first_birth" in draws and females.unsexed > 2 * _NOTABLE * females.recruit.sum():
        yield _concern(
            "unsexed_young",
            f"The sex is unknown for {counted(females.unsexed, 'animal')} followed from youth; if "
            "females are often sexed by calving, the age at first birth is too low.",
        )
    for name in (name for name, p in checks.items() if p < _MISFIT):
        what, remedy = _MISFITS[name]
        yield _concern(f"misfit_{name}", f"The model does not reproduce {what}.", remedy)


def replicate(
    females: Females, sampled: Mapping[str, Any], rng: np.random.Generator
) -> tuple[xr.Dataset, xr.Dataset]:
    """The real study's counts, and those of studies that follow the same females from the start."""
    draws = np.linspace(0, len(sampled["survival"]) - 1, _STUDIES).astype(int)
    followed = np.flatnonzero(females.recruit | females.calved.any(axis=1))
    seen, calved = np.zeros((2, _STUDIES, *females.seen.shape), bool)
    study, who = (grid.ravel() for grid in np.meshgrid(np.arange(_STUDIES), followed))
    for _ in range(_TRIES):  # a recruit is one only because she was seen again
        seen[study, who], calved[study, who] = _live(females, who, sampled, draws[study], rng)
        lost = females.recruit[who] & ~seen[study, who].any(axis=1)
        study, who = study[lost], who[lost]
        if not lost.any():
            break
    later = females.columns > females.start[:, None]
    first_calf = females.calved & ~later
    real = _counts(females, females.seen & later, females.calved, females.exact)
    # The copies lose the years of as many births as the real study did.
    exact = rng.random(calved.shape) < females.exact.sum() / females.calved.sum()
    exact = np.where(later, exact, females.exact)
    copies = [
        _counts(females, *each) for each in zip(seen, calved | first_calf, exact, strict=True)
    ]
    observed, predicted = xr.Dataset(), xr.Dataset()
    for name, (values, counts) in real.items():
        table, dim = np.array([copy[name][1] for copy in copies], np.int32), f"{name}_value"
        if len(used := np.flatnonzero(counts + table.mean(axis=0) > 0.05)):
            kept = slice(used[0], used[-1] + 1)
            observed[name] = xr.DataArray(counts[kept], {dim: values[kept]})
            predicted[name] = ("chain", "draw", dim), table[None, :, kept]
    return observed, predicted.assign_coords(observed.coords)


def _live(
    f: Females, who: Any, sampled: Mapping[str, Any], draw: Any, rng: np.random.Generator
) -> tuple[Flags, Flags]:
    """Whether each female is seen in each year after her start, and with a new calf."""
    seen, calved = np.zeros((2, len(f.years), len(who)), bool)
    start, final = f.start[who], f.final[who]
    end = np.where(f.removed, f.last, len(f.years))[who]
    logits = np.hstack([sampled["logit_chance"], sampled["logit_first_birth"]])
    state, alive = np.where(f.recruit[who], f.waits, 0), np.ones(len(who), bool)
    for t in f.columns[1:]:
        on = np.flatnonzero(alive & (start < t) & (t <= end))
        d, now, luck = draw[on], state[on], rng.random((3, len(on)))
        alive[on] = luck[0] < sampled["survival"][d]
        birth = (luck[1] < expit(logits[d, now] + sampled["calving_year"][d, t])) & (t <= final[on])
        levels = sampled["logit_detection_with_calf"][d], sampled["logit_detection_without"][d]
        detection = expit(np.where(birth, *levels) + sampled["detection_year"][d, t])
        seen[t, on] = alive[on] & (luck[2] < detection) & f.surveyed[t]
        calved[t, on] = seen[t, on] & birth
        open_class = (now == f.waits - 1) | (now == logits.shape[1] - 1)
        state[on] = np.where(birth, 0, now + ~open_class)
    return seen.T, calved.T


def _counts(f: Females, seen: Flags, calved: Flags, exact: Flags) -> dict[str, tuple[Any, Any]]:
    """For each statistic, its values and how often each occurs."""

    def tally(values: Any, most: float, step: int = 1) -> tuple[Any, Any]:
        bins = np.arange(0, int(most) + 1, step)
        return bins, np.bincount((values // step).astype(int), minlength=len(bins))

    years, adult = len(f.years), after_a_calf(calved)
    followed, oldest = f.recruit | f.calved.any(axis=1), np.nanmax(f.ages[:, -1], initial=0)
    known_alive = (f.columns > f.start[:, None]) & (seen[:, ::-1].cumsum(axis=1) > 0)[:, ::-1]
    return {
        "intervals": tally(observed_intervals(calved, exact), years),
        "calves": tally(calved[followed].sum(axis=1), years),
        "years_missed": tally((known_alive & f.surveyed & ~seen)[followed].sum(axis=1), years),
        "mother_ages": tally(f.ages[calved & exact & adult & (f.ages >= 0)], oldest, _AGE_CLASS),
        "first_calf_ages": tally(f.ages[calved & exact & ~adult & f.recruit[:, None]], oldest),
    }


def p_values(observed: xr.Dataset, predicted: xr.Dataset) -> dict[str, float]:
    """The share of simulated studies at least as far from their mean as the real one is."""
    found = {}
    for name, counts in observed.items():
        roots = np.sqrt(np.vstack([counts.values, predicted[name].values[0]]))
        distance = ((roots - roots[1:].mean(axis=0)) ** 2).sum(axis=1)
        found[str(name)] = float(np.mean(distance[1:] >= distance[0]))
    return found
