"""Choosing the rates that a scenario asks for, and one joint draw of them for every run."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from resight._core.concerns import Concern
from resight._core.errors import InputError
from resight.demography.vital_rates import VitalRates
from resight.viability.scenarios import Scenario

_FEWEST_TO_HALVE = 8


def means(rates: VitalRates) -> dict[str, float]:
    """The mean of each kind of draw: enough to tell one fit's rates from another's."""
    names = ("survival", "recruitment", "abundance")
    return {name: float(getattr(rates, name).mean()) for name in names}


def select(rates: VitalRates, scenario: Scenario) -> VitalRates:
    """``rates`` cut to the scenario's window, provided that they are of its group."""
    if scenario.group not in (None, rates.group):
        raise InputError(
            f"Scenario {scenario.name!r} is for the group {scenario.group!r}, but the rates are of "
            f"{rates.group!r}. Use fit.vital_rates(group={scenario.group!r}), or remove 'group'."
        )
    if rates.group == "total" and scenario.marked_share < 1:
        raise InputError(
            f"Scenario {scenario.name!r} sets marked_share, but the group 'total' already includes "
            "the unmarked animals. Remove marked_share, or use the group 'all'."
        )
    if scenario.window is None:
        return rates
    first, last = map(str, scenario.window)
    opening, ends = rates.labels[0], [str(label) for label in rates.labels]
    # Intervals are labelled by their ends. The occasion that opens the first is known only if the
    # labels are years; otherwise it is taken to be the one that the window names.
    dated = isinstance(opening, int) and opening >= 1000 and rates.intervals[0] % 1 == 0
    unlabelled = f"{int(opening) - rates.intervals[0]:g}" if dated else first
    occasions = [None if unlabelled in ends else unlabelled, *ends]
    if first not in occasions[:-1] or last not in occasions[occasions.index(first) + 1 :]:
        raise InputError(
            f"Scenario {scenario.name!r} has the window {first} to {last}, but the rates are of "
            f"intervals ending in {opening} to {rates.labels[-1]}. Choose a window within them, "
            "or pass it to fit.vital_rates and leave it out of the scenario."
        )
    kept = slice(occasions.index(first), occasions.index(last))
    if rates.labels[kept] == rates.labels:
        return rates
    return replace(
        rates,
        survival=rates.survival[:, kept],
        recruitment=rates.recruitment[:, kept],
        intervals=rates.intervals[kept],
        labels=rates.labels[kept],
    )


def later_window(rates: VitalRates) -> tuple[int | str, int | str]:
    """The occasions that open and close the later half of the study."""
    return rates.labels[len(rates.labels) // 2 - 1], rates.labels[-1]


def changed_growth(rates: VitalRates) -> list[Concern]:
    """A concern if the study's halves differ in growth by more than its years differ by chance.

    A projection treats all years as alike, so it would average an old rise with a new fall.
    """
    count = len(rates.labels)
    if count < _FEWEST_TO_HALVE:
        return []
    from scipy.special import stdtrit  # Slow to load, and scenarios without a fit never need it.

    half = count // 2
    early, late = np.split(np.log(rates.survival + rates.recruitment), [half], axis=1)
    error = np.sqrt(sum(part.var(axis=1, ddof=1) / part.shape[1] for part in (early, late)))
    t = (late.mean(axis=1) - early.mean(axis=1)) / (error + 1e-9)
    if abs(np.median(t)) < stdtrit(count - 2, 0.975):
        return []
    before, after = (np.exp(np.median(part.mean(axis=1))) for part in (early, late))
    middle, last = later_window(rates)
    text = (
        f"Growth (lambda) was {before:.3f} up to {middle} and {after:.3f} after it, but this "
        "projection treats all years alike."
    )
    remedy = f"If the later are the better guide, set the scenario's window to {middle} to {last}."
    return [Concern("growth_changed", "moderate", ("projection",), text, remedy)]


def averaged(rates: VitalRates) -> VitalRates:
    """One draw at the centre of them all, for projections without parameter variation."""
    return replace(
        rates,
        survival=rates.survival.mean(axis=0, keepdims=True),
        recruitment=rates.recruitment.mean(axis=0, keepdims=True),
        abundance=np.median(rates.abundance, keepdims=True),
    )


def deal(draws: int, runs: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """The draw behind each run, in random order, with every draw used as evenly as possible."""
    return rng.permutation(np.resize(rng.permutation(draws), runs))
