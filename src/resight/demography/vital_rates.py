"""Joint draws of yearly vital rates: what a fit hands to life tables and projections."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from resight._core.errors import InputError
from resight._core.intervals import estimate

if TYPE_CHECKING:
    import pandas as pd

    from resight._core.files import PathLike

LARGEST = {"survival": 1.0, "recruitment": 1e9, "abundance": 1e12, "intervals": 1e3}
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class VitalRates:
    """Posterior draws of survival, recruitment and abundance. Row k of each is one joint draw.

    Get them from ``Fit.vital_rates``, or from another program's draws with `from_table`.

    Attributes
    ----------
    survival, recruitment
        Yearly apparent survival phi and recruits per animal f, as draws x intervals.
    abundance
        Draws of the number of animals that a projection starts from.
    intervals
        Length of each interval in years.
    labels
        The occasion that ends each interval.
    start
        The occasion that ``abundance`` belongs to.
    group
        The animals that the rates describe.
    converged, warnings, simulated
        The diagnosis of the fit and the nature of its data, which follow the numbers everywhere.
    """

    survival: NDArray[np.float64]
    recruitment: NDArray[np.float64]
    abundance: NDArray[np.float64]
    intervals: NDArray[np.float64]
    labels: tuple[int | str, ...]
    start: int | str
    group: str = "all"
    converged: bool = True
    warnings: tuple[str, ...] = ()
    simulated: bool = False

    def __post_init__(self) -> None:
        vars(self).update(
            {name: _checked(name, getattr(self, name)) for name in LARGEST},
            labels=tuple(map(_label, self.labels)),
            start=_label(self.start),
            converged=bool(self.converged),
            simulated=bool(self.simulated),
            warnings=(self.warnings,) if isinstance(self.warnings, str) else tuple(self.warnings),
        )
        if self.survival.ndim != 2 or not self.survival.size:
            raise InputError(
                f"survival has shape {self.survival.shape}. Give draws x intervals, with at least "
                "one of each."
            )
        draws, intervals = self.survival.shape
        for name, shape in (
            ("recruitment", (draws, intervals)),
            ("abundance", (draws,)),
            ("intervals", (intervals,)),
            ("labels", (intervals,)),
        ):
            if (found := np.shape(getattr(self, name))) != shape:
                raise InputError(
                    f"{name} has shape {found}, but survival has {draws} draws of {intervals} "
                    f"intervals. Give it the shape {shape}."
                )
        if not self.intervals.all():
            raise InputError("intervals holds 0. Give each interval's length in years.")
        if (gone := np.argwhere(self.survival + self.recruitment == 0)).size:
            raise InputError(
                f"survival and recruitment are both 0 in {self.labels[gone[0, 1]]} (draw "
                f"{gone[0, 0] + 1}), which leaves no growth rate. Leave that interval out."
            )

    @classmethod
    def from_table(
        cls,
        table: pd.DataFrame | PathLike,
        *,
        start: int | str | None = None,
        intervals: ArrayLike | None = None,
        group: str = "all",
        converged: bool = True,
        simulated: bool = False,
    ) -> Self:
        """Read joint draws that were made elsewhere, as by Stan, JAGS or MARK's MCMC.

        Parameters
        ----------
        table
            A data frame, text file or workbook with ``survival`` (or ``phi``), ``recruitment``
            (or ``f``; or else ``growth`` or ``lambda``) and ``abundance`` (or ``N``). Either a
            row is a draw, with yearly columns such as ``phi[2001]``, ``phi.1`` or ``phi_2001``;
            or a row is one year of one draw, named by the columns ``draw`` and ``year``. Rates
            are per year, and of several abundances the latest is used.
        start
            The occasion that abundance belongs to, if the table does not say.
        intervals
            The length of each interval in years; 1 by default.
        group, converged, simulated
            What to record about the draws. They are not diagnosed here.
        """
        from resight.demography.vital_table import (
            read_draws,  # It needs pandas, which a fit's rates do not.
        )

        found = read_draws(table, LARGEST)
        lengths = np.ones(len(found.labels)) if intervals is None else intervals
        return cls(
            survival=found.survival,
            recruitment=found.recruitment,
            abundance=found.abundance,
            intervals=_checked("intervals", lengths),
            labels=found.labels,
            start=found.start if start is None else start,
            group=group,
            converged=converged,
            warnings=(
                "These draws were made elsewhere, so resight has not checked their convergence.",
                *found.warnings,
            ),
            simulated=simulated,
        )

    @property
    def growth(self) -> NDArray[np.float64]:
        """Each draw's geometric mean of yearly lambda = phi + f."""
        yearly = np.log(self.survival + self.recruitment)
        return np.exp(np.average(yearly, axis=1, weights=self.intervals))

    @property
    def mean_survival(self) -> NDArray[np.float64]:
        """Each draw's mean yearly survival."""
        return np.average(self.survival, axis=1, weights=self.intervals)

    def __repr__(self) -> str:
        rows = {
            "Apparent survival": (self.mean_survival, ".3f"),
            "Recruits per animal": (np.average(self.recruitment, 1, self.intervals), ".3f"),
            "Growth (lambda)": (self.growth, ".3f"),
            f"Abundance in {self.start}": (self.abundance, ",.0f"),
        }
        lines = ["NOT CONVERGED: do not use these numbers."] * (not self.converged)
        lines += ["SIMULATED DATA: this is not a real population."] * self.simulated
        lines.append(
            f"Yearly vital rates of {self.group} animals: {len(self.survival):,} draws of the "
            f"intervals ending in {self.labels[0]} to {self.labels[-1]}"
        )
        for label, (draws, style) in rows.items():
            median, lower, upper, *_ = (format(value, style) for value in estimate(draws).values())
            lines.append(f"  {label:<20} {median} (95%: {lower} to {upper})")
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])


def _label(label: object) -> int | str:
    whole = isinstance(label, Integral) or (isinstance(label, float) and label.is_integer())
    return int(label) if whole else str(label)  # type: ignore[call-overload]


def _checked(name: str, values: ArrayLike) -> NDArray[np.float64]:
    """A read-only copy, with nothing out of range by more than floating-point error."""
    try:
        array = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers. Give one.") from None
    wrong = np.argwhere(~((array >= -_ROUNDING) & (array <= LARGEST[name] + _ROUNDING)))
    if wrong.size:
        raise InputError(
            f"{name}{wrong[0].tolist()} is {array[tuple(wrong[0])]:g}. "
            f"Give numbers from 0 to {LARGEST[name]:g}."
        )
    array = array.clip(0, LARGEST[name])
    array.setflags(write=False)
    return array
