"""The result of a projection: its tables, its words, and the form in which it is saved."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from resight._core.arguments import Floats
from resight._core.concerns import Concern, Judged, summarised
from resight._core.errors import InputError
from resight.viability.display import concerns_of, side_by_side
from resight.viability.limits import BycatchLimit

# 2 added the IUCN criteria, the later years, and what PBR counts; 3 is 2 with a life cycle;
# 4 added concerns, the outlook and what was asked for, and its intervals are percentiles.
_FORMATS = (1, 2, 3, 4)
_SAVED_RUNS = 4000
_EXAMPLES = 50


@dataclass(frozen=True, eq=False, repr=False)
class Projection(Judged):
    """A population's possible futures under one scenario. `project` makes it.

    Attributes
    ----------
    r
        Each run's growth rate ln(lambda), before removals, catastrophes and the ceiling.
    trajectories
        Animals of both sexes, as runs x years with the start first. Runs are in random order.
    later_years
        If growth changed during the study, the same scenario with the rates of its later half.
    """

    r: Floats
    trajectories: Floats
    _summary: dict[str, Any]
    _table: pd.DataFrame
    later_years: "Projection | None" = None

    def __post_init__(self) -> None:
        self.r.setflags(write=False)
        self.trajectories.setflags(write=False)

    @property
    def name(self) -> str:
        """The name of the scenario."""
        return self._summary["name"]

    @property
    def converged(self) -> bool:
        """Whether every fit behind the projection converged."""
        return self._summary["converged"]

    @property
    def simulated(self) -> bool:
        """Whether the rates come from simulated data."""
        return self._summary["simulated"]

    @property
    def concerns(self) -> tuple[Concern, ...]:
        """What is to be said against the projection and the fits behind it, the worst first."""
        return concerns_of(self._summary)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The concerns as sentences."""
        return tuple(self._summary["warnings"])

    @property
    def bycatch_limit(self) -> BycatchLimit | None:
        """The largest bycatch that meets the goal, if the scenario asked for it."""
        found = self._summary["bycatch_limit"]
        return found and BycatchLimit(
            self.name, self.converged, self.simulated, found, self.concerns
        )

    def summary(self) -> dict[str, Any]:
        """Growth, risks, assumptions and settings, as plain values.

        Probabilities run from 0 to 1: ``p_decline``, ``p_decline_30``, ``p_decline_50``,
        ``p_decline_80``, ``p_goal`` and ``p_quasi_extinction``. ``mc_error`` has the Monte Carlo
        error of each, and of ``r_mean``. ``iucn`` has criteria A3, D and E, and ``later_years`` is
        None or the summary of `later_years`. The projection of a life cycle adds ``life_cycle``,
        with the rates in its matrix. ``outlook`` is the state ten years on, and ``asked`` says
        whether the scenario's ``years``, ``goal`` and ``red_list`` were asked for, or are defaults.
        """
        return summarised(self.concerns) | copy.deepcopy(self._summary)

    def table(self) -> pd.DataFrame:
        """Animals of both sexes and the risk of quasi-extinction, one row a year.

        Intervals are percentiles. Models with stages or ages add the same summary of females,
        and, when they start from a fit, of the marked animals that it counts.
        """
        return self._table.copy()

    def to_dict(self) -> dict[str, Any]:
        """A form for JSON, with the summary, the table, 50 trajectories and 4,000 ``r``."""
        added = {2: "iucn", 3: "life_cycle", 4: "concerns"}
        return {
            "format": max([1, *(k for k, key in added.items() if key in self._summary)]),
            "summary": copy.deepcopy(self._summary),
            "table": self._table.to_dict("list"),
            "r": self.r[:_SAVED_RUNS].round(6).tolist(),
            "trajectories": self.trajectories[:_EXAMPLES].round(3).tolist(),
            **({"later_years": self.later_years.to_dict()} if self.later_years else {}),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """Restore what `to_dict` kept."""
        version = saved.get("format") if isinstance(saved, Mapping) else None
        if version not in _FORMATS:
            raise InputError(
                f"The saved projection has format {version!r}, and this resight reads "
                f"up to {_FORMATS[-1]}. Upgrade resight, or project again."
            )
        try:
            projection = cls(
                np.array(saved["r"], dtype=float),
                np.array(saved["trajectories"], dtype=float),
                copy.deepcopy(dict(saved["summary"])),
                pd.DataFrame(saved["table"]),
                cls.from_dict(saved["later_years"]) if "later_years" in saved else None,
            )
            repr(projection)
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"The saved projection is damaged ({error!r}). Project again."
            ) from None
        return projection

    def __repr__(self) -> str:
        return side_by_side([self._summary])
