"""Limits on removals: Potential Biological Removal, and the bycatch that meets a goal."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from resight._core.arguments import within
from resight._core.errors import InputError
from resight._core.formats import percent
from resight._core.toml import validate
from resight.demography.vital_rates import VitalRates
from resight.viability.scenarios.settings import MOST_ANIMALS, Goal, RemovalRule

_Z_80 = 0.842
_CURVE_POINTS = 9
_SMALLEST_LIMIT = 0.001


@dataclass(frozen=True, kw_only=True, repr=False)
class PotentialRemoval:
    """Potential Biological Removal (Wade 1998).

    Attributes
    ----------
    limit
        Animals of both sexes a year, from all human causes together.
    minimum_abundance, max_growth, recovery_factor
        Nmin, Rmax and Fr.
    converged, simulated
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

    def __repr__(self) -> str:
        return (
            f"{_caveats(self.converged, self.simulated)}PBR: {self.limit:.3g} animals a year "
            f"(Nmin {self.minimum_abundance:,.1f}, Rmax {self.max_growth:g}, "
            f"Fr {self.recovery_factor:g}){counted_in_words(vars(self))}"
        )


def counted_in_words(removal: Mapping[str, Any]) -> str:
    """What follows a PBR to say whose abundance it rests on, where that is known."""
    if removal.get("group") is None:
        return ""
    when = removal["occasion"]
    when = f"in {when}" if str(when).isdecimal() and int(when) >= 1000 else f"at occasion {when}"
    unmarked = "counted" if removal["includes_unmarked"] else "not counted"
    return f"; Nmin is of the group '{removal['group']}' {when}, with unmarked animals {unmarked}"


def pbr(
    abundance: VitalRates | ArrayLike,
    *,
    cv: float | None = None,
    recovery_factor: float = 0.5,
    max_growth: float = 0.04,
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
    """
    settings = {"recovery_factor": recovery_factor, "max_growth": max_growth}
    rule = validate(RemovalRule, settings, "pbr")
    marks: dict[str, Any] = {}
    if isinstance(abundance, VitalRates):
        marks = {name: getattr(abundance, name) for name in ("converged", "simulated", "group")}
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
    if cv is None:
        minimum = float(np.percentile(draws, 20))
    elif np.ptp(draws) == 0:
        spread = math.sqrt(math.log1p(float(within("cv", cv, 0, 10)) ** 2))
        minimum = float(draws.flat[0]) / math.exp(_Z_80 * spread)
    else:
        raise InputError("Draws of abundance already carry its uncertainty. Leave out cv.")
    return PotentialRemoval(
        limit=minimum * rule.max_growth / 2 * rule.recovery_factor,
        minimum_abundance=minimum,
        **rule.model_dump(),
        **marks,
    )


def scenario_pbr(rates: VitalRates, rule: RemovalRule, marked_share: float) -> PotentialRemoval:
    """PBR of the fit's animals, with the unmarked ones that a scenario adds to them."""
    found = pbr(replace(rates, abundance=rates.abundance / marked_share), **dict(rule))
    return replace(found, includes_unmarked=True) if marked_share < 1 else found


@dataclass(frozen=True, eq=False, repr=False)
class BycatchLimit:
    """The largest additional yearly bycatch at which a scenario still meets its goal.

    Attributes
    ----------
    name
        The name of the scenario.
    converged, simulated
        The diagnosis of the fit behind it, and the nature of its data.
    warnings
        Those that `project` gives for the same scenario.
    """

    name: str
    converged: bool
    simulated: bool
    _found: dict[str, Any]
    warnings: tuple[str, ...] = ()

    @property
    def limit(self) -> float | None:
        """Animals a year, rounded down; None if the goal is missed even without more bycatch."""
        return self._found["limit"]

    def summary(self) -> dict[str, Any]:
        """``limit``, its ``mc_error``, the ``goal`` and the ``curve`` of `table`."""
        marks = {"converged": self.converged, "simulated": self.simulated}
        return marks | copy.deepcopy(self._found) | {"warnings": list(self.warnings)}

    def table(self) -> pd.DataFrame:
        """The chances of the goal, of decline and of quasi-extinction at each level of bycatch."""
        return pd.DataFrame(self._found["curve"])

    def __repr__(self) -> str:
        goal = self._found["goal"]
        return (
            f"{_caveats(self.converged, self.simulated)}Bycatch limit: "
            f"{limit_in_words(self._found)}\n"
            f"Goal ({self.name}): at least {goal['ratio']:g} x the start after {goal['years']} "
            f"years, in {percent(goal['probability'])} of runs\n"
            + self.table().to_string(index=False, float_format="{:.3f}".format)
            + "".join(f"\nWarning: {warning}" for warning in self.warnings)
        )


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


def _caveats(converged: bool, simulated: bool) -> str:
    return "NOT CONVERGED. " * (not converged) + "SIMULATED DATA. " * simulated
