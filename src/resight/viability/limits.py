"""Limits on removals: Potential Biological Removal, and the bycatch that meets a goal."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from resight._core.arguments import within
from resight._core.concerns import Concern, summarised
from resight._core.errors import InputError
from resight._core.formats import banners, chance, percent, when
from resight._core.toml import validate
from resight.demography._text import Result, describe
from resight.demography.vital_rates import VitalRates
from resight.viability.scenarios import MOST_ANIMALS, Goal, RemovalRule

_Z_80 = 0.842
_CURVE_POINTS = 9
_SMALLEST_LIMIT = 0.001


@dataclass(frozen=True, kw_only=True, repr=False)
class PotentialRemoval(Result):
    """Potential Biological Removal (Wade 1998).

    Attributes
    ----------
    limit
        Animals of both sexes a year, from all human causes together.
    minimum_abundance, max_growth, recovery_factor
        Nmin, Rmax and Fr.
    takes, p_takes_exceed
        The yearly takes, if given, and the chance that they exceed N x Rmax / 2 x Fr at the true
        abundance N. It is 20% where they equal ``limit``.
    converged, concerns, simulated
        The diagnosis of the fit behind Nmin, and the nature of its data.
    occasion, group, includes_unmarked
        When and of which animals Nmin is. They are None if abundance was given as plain numbers.
    """

    limit: float
    minimum_abundance: float
    max_growth: float
    recovery_factor: float
    converged: bool = True
    simulated: bool = False
    occasion: int | str | None = None
    group: str | None = None
    includes_unmarked: bool | None = None
    takes: float | None = None
    p_takes_exceed: float | None = None
    concerns: tuple[Concern, ...] = ()

    def __repr__(self) -> str:
        lines = banners(converged=self.converged, simulated=self.simulated)
        lines += [f"{label}: {text}" for label, text in pbr_in_words(vars(self)).items()]
        return "\n".join(lines + [f"Warning: {c}" for c in self.concerns if c.severity != "note"])


def pbr_in_words(removal: Mapping[str, Any]) -> dict[str, str]:
    """The limit, and any takes beside it, each under its label."""
    limit = format(removal["limit"], ".3g" if removal["limit"] < 100 else ",.0f")
    rule = "Nmin {minimum_abundance:,.0f}, Rmax {max_growth:g}, Fr {recovery_factor:g}"
    basis = f"({rule.format(**removal)}){counted_in_words(removal)}"
    rows = {"PBR": f"{limit} animals a year in all {basis}"}
    if (takes := removal.get("takes")) is not None:
        rows["Takes"] = (
            f"{takes:,g} a year, {'above' if takes > removal['limit'] else 'within'} PBR; chance "
            f"that they exceed the limit at the true abundance: {chance(removal['p_takes_exceed'])}"
        )
    return rows


def counted_in_words(removal: Mapping[str, Any]) -> str:
    """What follows a PBR to say whose abundance it rests on, where that is known."""
    if removal.get("group") is None:
        return ""
    unmarked = "counted" if removal["includes_unmarked"] else "not counted"
    whose = f"the group '{removal['group']}' {when(removal['occasion'])}"
    return f"; Nmin is of {whose}, with unmarked animals {unmarked}"


def pbr(
    abundance: VitalRates | ArrayLike,
    *,
    cv: float | None = None,
    recovery_factor: float = 0.5,
    max_growth: float = 0.04,
    takes: float | None = None,
) -> PotentialRemoval:
    """Potential Biological Removal: Nmin x Rmax / 2 x Fr, in animals of both sexes a year.

    Parameters
    ----------
    abundance
        Vital rates or draws of abundance, whose 20th percentile is Nmin; or one estimate.
    cv
        The coefficient of variation of a single estimate, which is taken to be log-normal.
    recovery_factor
        Fr: by convention 0.1 if endangered; 0.5 if depleted, threatened or of unknown status; and
        up to 1 if secure.
    max_growth
        Rmax. The default is the one used for cetaceans.
    takes
        Animals killed or seriously injured each year, to set against the limit.
    """
    settings = {"recovery_factor": recovery_factor, "max_growth": max_growth, "takes": takes}
    rule = validate(RemovalRule, settings, "pbr")
    marks: dict[str, Any] = {}
    if isinstance(abundance, VitalRates):
        marks = {name: getattr(abundance, name) for name in ("converged", "simulated", "group")}
        marks["concerns"] = tuple(
            c for c in abundance.concerns if {"data", "abundance"} & set(c.affects)
        )
        marks |= {"occasion": abundance.start, "includes_unmarked": abundance.group == "total"}
        abundance = abundance.abundance
    draws = within("abundance", abundance, 0)
    if sum(length > 1 for length in draws.shape) > 1 or not draws.size:
        raise InputError(f"abundance has shape {draws.shape}. Give the draws of one year.")
    if cv is None and np.ptp(draws) == 0:
        raise InputError(
            f"PBR needs the uncertainty of abundance, but every value is {draws.flat[0]:g}. "
            "Give posterior draws, or call pbr with the estimate and its cv."
        )
    share = rule.max_growth / 2 * rule.recovery_factor
    bearing = (rule.takes or 0) / share  # the least abundance that could bear the takes
    if cv is None:
        minimum, too_few = float(np.percentile(draws, 20)), float(np.mean(draws < bearing))
    elif np.ptp(draws) == 0:
        spread = math.sqrt(math.log1p(float(within("cv", cv, 0, 10)) ** 2))
        minimum = float(draws.flat[0]) / math.exp(_Z_80 * spread)
        gap = math.log(max(bearing, 1e-300)) - math.log(max(draws.flat[0], 1e-300))
        too_few = NormalDist(0, spread).cdf(gap) if spread else float(gap > 0)
    else:
        raise InputError("Draws of abundance already carry its uncertainty. Leave out cv.")
    return PotentialRemoval(
        limit=minimum * share,
        minimum_abundance=minimum,
        p_takes_exceed=None if takes is None else too_few,
        **rule.model_dump(),
        **marks,
    )


def scenario_pbr(rates: VitalRates, rule: RemovalRule, marked_share: float) -> dict[str, Any]:
    """PBR of the fit's animals, with the unmarked ones that a scenario adds to them."""
    found = pbr(replace(rates, abundance=rates.abundance / marked_share), **dict(rule))
    plain = {name: value for name, value in vars(found).items() if name != "concerns"}
    return plain | {"includes_unmarked": found.includes_unmarked or marked_share < 1}


@dataclass(frozen=True, eq=False, repr=False)
class BycatchLimit(Result):
    """The largest additional yearly bycatch at which a scenario still meets its goal.

    Attributes
    ----------
    name
        The name of the scenario.
    converged, simulated
        The diagnosis of the fit behind it, and the nature of its data.
    concerns
        Those that `project` gives for the same scenario.
    """

    name: str
    converged: bool
    simulated: bool
    _found: dict[str, Any]
    concerns: tuple[Concern, ...] = ()

    @property
    def limit(self) -> float | None:
        """Animals a year, rounded down; None if the goal is missed even without more bycatch."""
        return self._found["limit"]

    def summary(self) -> dict[str, Any]:
        """``limit``, its ``mc_error``, the ``goal`` and the ``curve`` of `table`."""
        marks = {"converged": self.converged, "simulated": self.simulated}
        return marks | copy.deepcopy(self._found) | summarised(self.concerns)

    def table(self) -> pd.DataFrame:
        """The chances of the goal, of decline and of quasi-extinction at each level of bycatch."""
        return pd.DataFrame(self._found["curve"])

    def __repr__(self) -> str:
        goal = self._found["goal"]
        lines = [
            *banners(simulated=self.simulated),
            f"Bycatch limit: {limit_in_words(self._found)}",
            f"Goal ({self.name}): at least {goal['ratio']:g} x the start after {goal['years']} "
            f"years, in {percent(goal['probability'])} of runs",
        ]
        return describe(lines, self.table(), self.warnings, converged=self.converged)


def limit_in_words(found: Mapping[str, Any]) -> str:
    if found["limit"] is None:
        return "none: the goal is missed even with no additional bycatch"
    error = _two_digits(found["mc_error"])
    return f"{found['limit']:,g} (+/- {error:,g}) animals a year, additional to today's"


def search_bycatch(
    risks_at: Callable[[float], dict[str, float]], goal: Goal, years: int, animals: float
) -> dict[str, Any]:
    """Bisect for the limit, then trace the risks from no bycatch to well beyond it."""

    def meets(number: float) -> bool:
        return risks_at(number)["p_goal"] >= goal.probability

    limit, reach = None, max(0.04 * animals, 1)
    if meets(0):
        low, high = 0.0, max(0.01 * animals, _SMALLEST_LIMIT)
        while meets(high):
            if high >= MOST_ANIMALS or high > 1000 * animals:
                raise InputError(
                    "The goal is met however many of these animals are taken, so there is no "
                    "bycatch limit. Set a stricter goal or more years."
                )
            low, high = high, min(2 * high, MOST_ANIMALS)
        while high - low > max(0.01 * high, _SMALLEST_LIMIT):
            middle = (low + high) / 2
            low, high = (middle, high) if meets(middle) else (low, middle)
        limit = _two_digits(low)
        reach = max(2 * limit, reach / 2)
    levels = np.linspace(0, min(_two_digits(reach), MOST_ANIMALS), _CURVE_POINTS).tolist()
    points = sorted({*levels, limit or 0.0})
    curve = [{"bycatch": number, **risks_at(number)} for number in points]
    return {
        "limit": limit,
        "mc_error": None if limit is None else _error_at(curve, points.index(limit)),
        "goal": {**goal.model_dump(), "years": years},
        "curve": curve,
    }


def _error_at(curve: list[dict[str, float]], k: int) -> float:
    """The error of the goal's probability at point ``k``, in animals along the curve's slope."""
    before, after = curve[max(k - 1, 0)], curve[min(k + 1, len(curve) - 1)]
    error = curve[k]["p_goal_mc_error"]
    fall = max(before["p_goal"] - after["p_goal"], error)
    return error * (after["bycatch"] - before["bycatch"]) / fall


def _two_digits(number: float) -> float:
    """Rounded down to two significant digits: Monte Carlo error leaves no more."""
    if number <= 0:
        return 0.0
    places = 1 - math.floor(math.log10(number))
    return float(f"{math.floor(number * 10**places + 1e-9)}e{-places}")
