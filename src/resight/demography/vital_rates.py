"""Joint draws of yearly vital rates: what a fit hands to life tables and projections."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from resight._core.arguments import is_whole, within
from resight._core.concerns import (
    NOT_CONVERGED,
    SUBJECTS,
    Concern,
    Judged,
    from_sentences,
    ranked,
    sentences,
)
from resight._core.errors import InputError
from resight._core.formats import banners, interval
from resight._core.intervals import estimate

if TYPE_CHECKING:
    import pandas as pd

    from resight._core.files import PathLike

LARGEST = {"survival": 1.0, "recruitment": 1e9, "abundance": 1e12, "intervals": 1e3}
_ROUNDING = 1e-9
_ALL_RATES = SUBJECTS[1:]
UNCONVERGED = Concern(
    NOT_CONVERGED, "serious", _ALL_RATES, "The fit behind these numbers did not converge."
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class VitalRates(Judged):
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
    converged, concerns, simulated
        The diagnosis of the fit and the nature of its data, which follow the numbers everywhere.
    warnings
        The concerns as sentences. Any others that are given here become moderate concerns.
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
    concerns: tuple[Concern, ...] = ()
    _from_fit: bool = False  # which has already set its recruits against what births can supply

    def __post_init__(self) -> None:
        vars(self).update(
            {name: _checked(name, getattr(self, name)) for name in LARGEST},
            labels=tuple(map(_label, self.labels)),
            start=_label(self.start),
            simulated=bool(self.simulated),
            **diagnosis(self.concerns, self.warnings, self.converged, _ALL_RATES),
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
        from resight.demography.vital_table import read_draws  # which alone needs pandas

        found = read_draws(table, LARGEST)
        found["intervals"] = np.ones(len(found["labels"])) if intervals is None else intervals
        found["start"] = found["start"] if start is None else start
        return cls(**found, group=group, converged=converged, simulated=simulated)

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
        lines = banners(converged=self.converged, simulated=self.simulated)
        lines.append(
            f"Yearly vital rates of {self.group} animals: {len(self.survival):,} draws of the "
            f"intervals ending in {self.labels[0]} to {self.labels[-1]}"
        )
        for label, (draws, style) in rows.items():
            lines.append(f"  {label:<20} {interval(estimate(draws), style, named=True)}")
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])


def diagnosis(
    concerns: tuple[Concern, ...], warnings: Iterable[str], converged: bool, affects: Iterable[str]
) -> dict[str, Any]:
    """The three fields of draws that a caller may make, each brought to agree with the others."""
    given = (warnings,) if isinstance(warnings, str) else warnings
    stated = from_sentences((text for text in given if text not in sentences(concerns)), *affects)
    failed = any(concern.code == NOT_CONVERGED for concern in concerns)
    found = ranked([UNCONVERGED] * (not converged and not failed), concerns, stated)
    converged = bool(converged) and not failed
    return {"concerns": found, "warnings": sentences(found), "converged": converged}


def require_rates(rates: object) -> None:
    """Refuse anything but vital rates, pointing the holder of a fit to them."""
    if not isinstance(rates, VitalRates):
        raise InputError(
            f"Expected VitalRates, not {type(rates).__name__}. From a fit, use fit.vital_rates()."
        )


def _label(label: object) -> int | str:
    return int(label) if is_whole(label) else str(label)  # type: ignore[call-overload]


def _checked(name: str, values: ArrayLike) -> NDArray[np.float64]:
    """A read-only copy, with nothing out of range by more than floating-point error."""
    with suppress(TypeError, ValueError):
        values = np.array(values, dtype=float, ndmin=1)
        clipped = values.clip(0, LARGEST[name])
        values = np.where(abs(values - clipped) <= _ROUNDING, clipped, values)
    return within(name, values, 0, LARGEST[name])
