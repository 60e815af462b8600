"""The Siler curve by maximum likelihood (Stolen & Barlow 2003)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize

from resight._core.arguments import Floats
from resight._core.concerns import NOT_CONVERGED, Concern, announce, ranked
from resight.demography._text import Result, describe, landmark_ages
from resight.demography.reading import AgesLike, as_ages
from resight.demography.siler.formulas import Siler
from resight.demography.siler.likelihood import AFFECTS, Sample, caveat, check_r, log_death_shares

TYPICAL = np.array([0.15, 0.01, 0.01, 0.3, 0.1])
"""A start that suits dolphins, and the scale on which each parameter is searched."""

CEILING = np.array([50.0, 5.0, 5.0, 50.0, 2.0])

_STEP, _NUDGE, _MOST_STEPS = 1e-6, 1e-7, 200


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SilerFit(Result):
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
    converged, concerns, verdict, warnings
        Whether the search settled, and reasons for doubt.
    """

    curve: Siler
    log_likelihood: float
    r: float | None
    min_age: int
    last_age: int
    converged: bool
    concerns: tuple[Concern, ...]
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

    found = list(sample.concerns(best))
    if (best >= CEILING * (1 - 1e-6)).any():
        name = Siler._fields[np.argmax(best / CEILING)]
        text = f"{name} is at the edge of the range searched, so the data do not fix it."
        found.append(caveat("siler_at_edge", text, "Trust q(x) only at the ages observed."))
    if not converged:
        text = "The search for the maximum likelihood did not settle."
        found.append(Concern(NOT_CONVERGED, "serious", AFFECTS, text))
    announce(found)
    return SilerFit(
        curve=Siler(*best.tolist()),
        log_likelihood=maximum,
        r=None if sample.ages.followed else assumed,
        min_age=sample.min_age,
        last_age=sample.last_age,
        converged=converged,
        concerns=ranked(sample.ages.concerns, found),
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


def refit(deaths: Floats, r: float, starts: Floats) -> Floats:
    """The best parameters from any of ``starts``, for each row of deaths at ages 0, 1, ...

    Damped Fisher scoring fits thousands of samples at once, a hundred times faster than `_climb`.
    """
    found = [_score(deaths, r, start) for start in starts]
    best = np.argmax([likelihood for _, likelihood in found], axis=0)
    return np.array([parameters for parameters, _ in found])[best, np.arange(len(deaths))]


def _score(deaths: Floats, r: float, start: Floats) -> tuple[Floats, Floats]:
    classes = np.arange(deaths.shape[1])
    scaled = np.tile(start / TYPICAL, (len(deaths), 1))
    log_shares = log_death_shares(scaled * TYPICAL, r, classes)
    damping = np.full(len(deaths), 0.1)
    rows = np.arange(len(deaths))
    for _ in range(_MOST_STEPS):
        step = _step(scaled[rows], log_shares[rows], deaths[rows], r, damping[rows])
        # Shrinking at most tenfold a step keeps a term from vanishing before its shape is found.
        trial = np.clip(
            scaled[rows] + step, scaled[rows] * [0.1, 0, 0.1, 0.1, 0.1], CEILING / TYPICAL
        )
        trial_shares = log_death_shares(trial * TYPICAL, r, classes)
        gain = (deaths[rows] * (trial_shares - log_shares[rows])).sum(axis=1)
        better = gain > 0
        scaled[rows[better]], log_shares[rows[better]] = trial[better], trial_shares[better]
        settled = np.where(better, (gain < 1e-6) & (damping[rows] < 0.1), damping[rows] > 1e6)
        damping[rows] = np.maximum(damping[rows] * np.where(better, 0.3, 4), 1e-8)
        rows = rows[~settled]
        if not rows.size:
            break
    return scaled * TYPICAL, (deaths * log_shares).sum(axis=1)


def _step(scaled: Floats, log_shares: Floats, deaths: Floats, r: float, damping: Floats) -> Floats:
    """The Levenberg-Marquardt step, holding still the parameters that press against a bound."""
    nudges = _NUDGE * np.maximum(scaled, 1e-3)[:, :, None]
    nudged = (scaled[:, None, :] + nudges * np.eye(5)) * TYPICAL
    classes = np.arange(deaths.shape[1])
    slopes = (log_death_shares(nudged, r, classes) - log_shares[:, None, :]) / nudges
    score = (slopes * deaths[:, None, :]).sum(axis=2)
    held = np.where(score < 0, scaled < 1e-9, scaled >= CEILING / TYPICAL)
    slopes[held], score[held] = 0, 0
    expected = deaths.sum(axis=1, keepdims=True) * np.exp(log_shares)
    information = (slopes * expected[:, None, :]) @ slopes.transpose(0, 2, 1)
    ridge = damping[:, None] * np.diagonal(information, axis1=1, axis2=2) + 1e-9
    return np.linalg.solve(information + ridge[:, :, None] * np.eye(5), score[:, :, None])[:, :, 0]
