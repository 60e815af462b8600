"""The printed form that every result here shares."""

from collections.abc import Iterable, Sequence

import pandas as pd

from resight._core.concerns import Concern, Judged, sentences
from resight._core.formats import banners
from resight.demography.vital_rates import VitalRates


class Result(Judged):
    """A result that holds ``concerns``."""

    concerns: tuple[Concern, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The concerns as sentences."""
        return sentences(self.concerns)


def describe(
    lines: Sequence[str],
    table: pd.DataFrame | None = None,
    notes: Iterable[str] = (),
    *,
    converged: bool = True,
) -> str:
    """A headline, a table and the warnings, under a banner if a fit failed."""
    parts = [*banners(converged=converged), *lines]
    if table is not None:
        parts += ["", table.to_string(index=False, float_format="{:.3f}".format, na_rep="")]
    return "\n".join(parts + [f"Warning: {note}" for note in notes])


def landmark_ages(table: pd.DataFrame) -> pd.DataFrame:
    """The first years of life and every fifth after them."""
    return table[(table["age"] < 4) | (table["age"] % 5 == 0)]


def source_of(rates: VitalRates) -> str:
    """Where vital rates come from, and what their survival means."""
    source = "SIMULATED data" if rates.simulated else "mark-recapture"
    return (
        f"Vital rates from {source} (group: {rates.group}). "
        "Their survival is apparent: leaving for good counts as death."
    )
