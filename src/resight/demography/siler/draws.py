"""Draws of a mortality curve: what life tables hand to an age-structured projection."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight._core.arguments import Floats, whole
from resight._core.concerns import Concern, Judged
from resight._core.errors import InputError
from resight._core.formats import interval
from resight._core.intervals import estimate, summarise
from resight.demography._text import describe, landmark_ages, source_of
from resight.demography.siler import formulas
from resight.demography.siler.likelihood import AFFECTS
from resight.demography.vital_rates import VitalRates, diagnosis


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SilerDraws(Judged):
    """Draws of a Siler curve. With ``rates``, row k here belongs with draw k there.

    Attributes
    ----------
    parameters
        Draws x (a1, a2, a3, b1, b3).
    last_age
        The last age class.
    open_ended
        Whether that class holds all older animals, which then die with its q(x) every year.
        Otherwise nobody outlives it.
    rates
        The vital rates that the rows are paired with, if any.
    borrowed
        Whether the shape of the curve comes from another population.
    out_of_range
        The share of draws whose borrowed curve could not be scaled to the draw's survival.
    converged, concerns, verdict
        The diagnosis of the curve and of ``rates`` together.
    warnings
        The concerns as sentences. Any others that are given here become moderate concerns.
    """

    parameters: Floats
    last_age: int = formulas.LAST_AGE
    open_ended: bool = False
    rates: VitalRates | None = None
    borrowed: bool = False
    out_of_range: float = 0.0
    converged: bool = True
    warnings: tuple[str, ...] = ()
    concerns: tuple[Concern, ...] = ()

    def __post_init__(self) -> None:
        parameters = formulas.check_parameters(self.parameters)
        if parameters.ndim != 2 or parameters.shape[1] != 5 or not len(parameters):
            raise InputError(
                f"parameters must be draws x (a1, a2, a3, b1, b3), not of shape {parameters.shape}."
            )
        if self.rates is not None and len(self.rates.survival) != len(parameters):
            raise InputError(
                f"{len(parameters)} Siler draws cannot be paired with {len(self.rates.survival)} "
                "draws of vital rates. Give the same number of each."
            )
        known = *(self.rates.concerns if self.rates else ()), *self.concerns
        vars(self).update(
            parameters=parameters,
            last_age=whole("last_age", self.last_age, 1),
            **diagnosis(known, self.warnings, self.converged, AFFECTS),
        )

    @property
    def simulated(self) -> bool:
        """Whether ``rates`` come from simulated data."""
        return self.rates is not None and self.rates.simulated

    @property
    def qx(self) -> Floats:
        """The probability of dying within the year, as draws x ages 0 to ``last_age``."""
        return formulas.mortality(self.parameters, np.arange(self.last_age + 1))

    @property
    def lx(self) -> Floats:
        """The share of newborns that reach each age, as draws x ages 0 to ``last_age``."""
        return formulas.survivorship(self.parameters, np.arange(self.last_age + 1))

    def life_expectancy(self, age: int = 0) -> Floats:
        """Draws of the mean number of years left to an animal that has reached ``age``.

        Life ends with the last age class, unless that is open.
        """
        age = whole("age", age, 0, self.last_age)
        return formulas.life_expectancy(self.parameters, age, self.last_age, self.open_ended)

    def table(self) -> pd.DataFrame:
        """The median and the 75% and 95% intervals of l(x) and q(x), one row an age."""
        columns = {
            curve if name == "median" else f"{curve}_{name}": values
            for curve, draws in (("lx", self.lx), ("qx", self.qx))
            for name, values in summarise(draws).items()
        }
        return pd.DataFrame({"age": np.arange(self.last_age + 1), **columns})

    def _headline(self) -> list[str]:
        shape = "borrowed from another population" if self.borrowed else "given"
        return [
            f"Siler curve, its shape {shape}: {len(self.parameters)} draws",
            self._years_left(0),
        ]

    def _years_left(self, age: int) -> str:
        years = interval(estimate(self.life_expectancy(age)), ".1f").replace(" ", " years ", 1)
        return f"Life expectancy at age {age}: {years}"

    def __repr__(self) -> str:
        lines = self._headline() + ([source_of(self.rates)] if self.rates else [])
        lines.append("Estimates are medians with 95% highest-density intervals.")
        table = landmark_ages(self.table().filter(regex="^(age|.x|.*95)$"))
        return describe(lines, table, self.warnings, converged=self.converged)
