"""A life cycle by age: its settings, and the true values that follow from them."""

from functools import cached_property
from typing import Annotated, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, model_validator
from scipy.optimize import brentq

from resight._core.toml import Settings

# Sums over age stop here, which survival of at most 0.99 leaves no weight beyond.
_AGES = np.arange(2000)
FEMALE_SHARE = 0.5

type _Month = Annotated[int, Field(ge=1, le=12)]
type _Chances = Annotated[tuple[Annotated[float, Field(ge=0, le=1)], ...], Field(min_length=1)]


class LifeCycle(Settings):
    """The ``life_cycle`` option of ``simulate``, which documents it."""

    ages: tuple[int, ...] = (0, 1, 5)
    survival: _Chances = (0.8, 0.92, 0.95)
    first_birth: int = Field(8, ge=1, le=100)
    maturing: float = Field(0.5, gt=0, le=1)
    calving: _Chances = (0, 0.1, 0.3, 0.4)
    unknown_births: float = Field(0, ge=0, le=1)
    vague_births: float = Field(0, ge=0, le=1)
    birth_months: tuple[_Month, _Month] | None = None
    overlooked: float = Field(0, ge=0, le=1)
    dated_deaths: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.ages[:1] != (0,) or list(self.ages) != sorted(set(self.ages)):
            raise ValueError(f"'ages' is {list(self.ages)}. Give rising ages, starting with 0")
        if len(self.survival) != len(self.ages):
            raise ValueError(
                f"'survival' has {len(self.survival)} values. Give one for each of the "
                f"{len(self.ages)} classes in 'ages'"
            )
        if self.survival[-1] > 0.99:
            raise ValueError(f"the last 'survival' is {self.survival[-1]}. Give at most 0.99")
        if not self.calving[-1]:
            raise ValueError("the last 'calving' is 0, so some females never calve again. Raise it")
        if self.survival_at(_AGES[: self.first_birth]).prod() < 1e-6:
            raise ValueError(f"hardly a female lives to {self.first_birth}. Raise 'survival'")
        return self

    def survival_at(self, age: NDArray[np.int64]) -> NDArray[np.float64]:
        return np.array(self.survival)[np.searchsorted(self.ages, age, side="right") - 1]

    def states(self) -> NDArray[np.float64]:
        """Ages x states: the share of females with a calf of 0, 1, ... years, and last with none.

        The last but one state also holds longer waits. Survival does not depend on the state.
        """
        calving = np.array([*self.calving, self.calving[-1]])
        shares = np.zeros((len(_AGES), len(calving) + 1))
        shares[: self.first_birth, -1] = 1
        for age in _AGES[self.first_birth :]:
            *mothers, childless = shares[age - 1]
            waiting = mothers * (1 - calving)
            shares[age, 0] = mothers @ calving + childless * self.maturing
            shares[age, 1:-1] = waiting[:-1]
            shares[age, -2:] += waiting[-1], childless * (1 - self.maturing)
        return shares

    def _log_survivorship(self) -> NDArray[np.float64]:
        with np.errstate(divide="ignore"):
            return np.r_[0, np.log(self.survival_at(_AGES[:-1])).cumsum()]

    @cached_property
    def growth(self) -> float:
        """Lambda, from the Euler-Lotka equation."""
        with np.errstate(divide="ignore"):
            daughters = self._log_survivorship() + np.log(FEMALE_SHARE * self.states()[:, 0])
        return float(np.exp(brentq(lambda r: np.logaddexp.reduce(daughters - r * _AGES), -20, 1)))

    def stable_ages(self) -> NDArray[np.float64]:
        weights = np.exp(self._log_survivorship() - np.log(self.growth) * _AGES)
        return weights / weights.sum()

    def truth(self) -> pd.DataFrame:
        """What a fit should find. The two means are those of a female who lives on."""
        waiting = np.cumprod(np.r_[1, 1 - np.array(self.calving[:-1])])
        values = {
            **{f"survival_{age}": s for age, s in zip(self.ages, self.survival, strict=True)},
            "interval": waiting[:-1].sum() + waiting[-1] / self.calving[-1],
            "first_birth": self.first_birth - 1 + 1 / self.maturing,
            "growth": self.growth,
        }
        return pd.DataFrame({"quantity": list(values), "value": list(values.values())})
