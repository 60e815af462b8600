"""The Siler curve by maximum likelihood (Stolen & Barlow 2003)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize

from resight._core.errors import ConvergenceWarning, ModelWarning
from resight.demography._numbers import Floats
from resight.demography._text import announce, describe, landmark_ages
from resight.demography.reading import AgesLike, as_ages
from resight.demography.siler.formulas import Siler
from resight.demography.siler.likelihood import Sample, check_r

TYPICAL = np.array([0.15, 0.01, 0.01, 0.3, 0.1])
"""A start that suits dolphins, and the scale on which each parameter is searched."""

CEILING = np.array([50.0, 5.0, 5.0, 50.0, 2.0])

_STEP = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SilerFit:
    """The Siler curve of greatest likelihood.

    Attributes
    ----------
    curve
        The five parameters. They are strongly correlated, so they come without standard errors:
        `sample_siler` and `bootstrap_siler` give bands on the curve instead.
    log_likelihood
        Its maximum, without the multinomial constant.
    r
        The assumed ln(lambda), or None for animals followed alive.
    min_age, last_age
        The age classes fitted.
    converged, warnings
        Whether the search settled, and reasons for doubt.
    """

    curve: Siler
    log_likelihood: float
    r: float | None
    min_age: int
    last_age: int
    converged: bool
    warnings: tuple[str, ...]
    _data: str

    @property
    def lx(self) -> Floats:
        """The share of newborns that reach each age from 0 to ``last_age``."""
        return self.curve.lx(np.arange(self.last_age + 1))

    @property
    def qx(self) -> Floats:
        """The probability of dying within the year, at each age from 0 to ``last_age``."""
        return self.curve.qx(np.arange(self.last_age + 1))

    def table(self) -> pd.DataFrame:
        """l(x) and q(x), one row an age."""
        return pd.DataFrame({"age": np.arange(self.last_age + 1), "lx": self.lx, "qx": self.qx})

    def __repr__(self) -> str:
        growth = "" if self.r is None else f", r = {self.r:.3g}"
        lines = [
            f"Siler curve by maximum likelihood: {self._data}{growth}",
            ", ".join(f"{name} = {value:.5f}" for name, value in self.curve._asdict().items()),
            f"Log likelihood: {self.log_likelihood:.4f}",
        ]
        return describe(lines, landmark_ages(self.table()), self.warnings, converged=self.converged)


def fit_siler(
    ages: AgesLike, *, r: float | None = None, min_age: int = 0, last_age: int | None = None
) -> SilerFit:
    """Fit a Siler curve by maximum likelihood, from many starts and with no parameter below 0.

    Parameters
    ----------
    ages
        `Ages`, or a file or data frame that `read_ages` can read without options. For one sex,
        pass ``ages.select(sex="female")``.
    r
        ln(lambda) of the population that the carcasses came from; 0 by default. Ages at death
        cannot estimate it. It is refused for animals followed alive.
    min_age
        Leave out younger ages, whose carcasses are often missed.
    last_age
        The last age class. By default, and at least, 39 or the oldest age seen if that is more.
    """
    sample = Sample.of(as_ages(ages), min_age=min_age, last_age=last_age, with_growth=r is not None)
    assumed = 0.0 if r is None else check_r(r)
    climbs = [_climb(sample, assumed, start) for start in _starts(sample)]
    best, _ = max(climbs, key=lambda climb: climb[1])
    # A fresh start from the summit mends an early stop, and shows whether there was one.
    best, reached = _climb(sample, assumed, best)
    best, maximum = _climb(sample, assumed, best)
    converged = maximum - reached < 1e-3

    doubts = sample.doubts(best)
    if (best >= CEILING * (1 - 1e-6)).any():
        doubts.append(
            f"{Siler._fields[np.argmax(best / CEILING)]} is at the edge of the range searched, so "
            "the data do not fix it. Trust q(x) only at the ages observed."
        )
    failures = [] if converged else ["The search for the maximum likelihood did not settle."]
    announce(doubts, ModelWarning)
    announce(failures, ConvergenceWarning)
    return SilerFit(
        curve=Siler(*best.tolist()),
        log_likelihood=maximum,
        r=None if sample.ages.followed else assumed,
        min_age=sample.min_age,
        last_age=sample.last_age,
        converged=converged,
        warnings=(*sample.ages.warnings, *doubts, *failures),
        _data=sample.describe(),
    )


def _starts(sample: Sample) -> list[Floats]:
    """Slow and quick ends to juvenile mortality, crossed with gentle to abrupt senescence."""
    oldest = max(sample.ages.oldest, 5)
    return [TYPICAL] + [
        np.array([0.3 * b1, 0.3 / oldest, 0.3 * np.exp(-rise), b1, rise / oldest])
        for b1 in (0.1, 0.4, 1.5, 6.0)
        for rise in (1.5, 4.0, 8.0)
    ]


def _climb(sample: Sample, r: float, start: Floats) -> tuple[Floats, float]:
    """The nearest maximum. Searching on square roots reaches 0 and copes with tiny a3."""
    offsets = _STEP * np.vstack([np.zeros(5), np.eye(5), -np.eye(5)])

    def loss(root: Floats) -> tuple[float, Floats]:
        values = -sample.log_likelihood(TYPICAL * (root + offsets) ** 2, r) / sample.ages.deaths
        # The logarithm tames the double exponential of senescence, which stalls line searches.
        values = np.arcsinh(values)
        return values[0], (values[1:6] - values[6:]) / (2 * _STEP)

    limit = np.sqrt(CEILING / TYPICAL)
    result = optimize.minimize(
        loss,
        np.sqrt(start / TYPICAL),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(-limit, limit),
        options={"ftol": 1e-14, "gtol": 1e-9, "maxiter": 400},
    )
    best = TYPICAL * result.x**2
    maximum = float(sample.log_likelihood(best, r))
    for k in range(3):
        without = np.where(np.arange(5) == k, 0, best)
        if best[k] < 1e-7 and sample.log_likelihood(without, r) > maximum - 1e-7:
            best = without
    return best, maximum
