"""The Bayesian Siler fit: its result, its checks, and the hand-off from a mark-recapture fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from resight._core.errors import ConvergenceWarning, InputError, ModelWarning
from resight._core.intervals import estimate, summarise
from resight.demography._numbers import Floats, chosen_seed, frozen, require_rates, whole
from resight.demography._text import announce, describe
from resight.demography.reading import AgesLike, as_ages
from resight.demography.siler.draws import SilerDraws
from resight.demography.siler.formulas import Siler
from resight.demography.siler.likelihood import LARGEST_R, Sample, check_r
from resight.demography.vital_rates import VitalRates

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import NDArray

_POOR_FIT = 0.05


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class AgesCheck:
    """A posterior predictive check of the deaths at each age.

    Attributes
    ----------
    age, observed, replicated
        The age classes, their deaths, and draws x classes of deaths simulated from the posterior.
        For animals followed alive these are Poisson counts on the time that was observed.
    p_value
        The share of draws in which the simulated deaths lie further from the curve than the real
        ones, by the Freeman-Tukey distance. Near 0, the curve does not fit.
    """

    age: NDArray[np.int64]
    observed: NDArray[np.int64]
    replicated: NDArray[np.int64]
    p_value: float

    def table(self) -> pd.DataFrame:
        """Observed deaths beside the median and intervals of the simulated ones."""
        return pd.DataFrame(
            {"age": self.age, "observed": self.observed, **summarise(self.replicated)}
        )

    def __repr__(self) -> str:
        headline = f"Predictive check of the ages at death: p = {self.p_value:.3f}"
        return describe([headline], self.table().astype(int))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SilerPosterior(SilerDraws):
    """Posterior draws of a Siler curve. It has all that `SilerDraws` has, and these.

    Attributes
    ----------
    r
        ln(lambda) in each row of ``parameters``, or None for animals followed alive.
    min_age
        The first age class that the data cover.
    check
        The posterior predictive check.
    rhat_max, ess_min, divergences
        The diagnosis, over the parameters and q(x) at the ages observed.
    idata
        The chains as ArviZ data, before any pairing with ``rates``.
    seed
        The seed that repeats this result.
    """

    r: Floats | None
    min_age: int
    check: AgesCheck
    rhat_max: float
    ess_min: float
    divergences: int
    idata: xr.DataTree
    seed: int
    _data: str

    def _headline(self) -> list[str]:
        lines = [f"Bayesian Siler curve: {self._data}"]
        if self.rates is not None and self.r is not None:
            interval = "{median:.4f} ({lower95:.4f} to {upper95:.4f})".format
            lines.append(
                f"r: {interval(**estimate(np.log(self.rates.growth)))} from the vital rates; "
                f"{interval(**estimate(self.r))} with the ages as well"
            )
        elif self.r is not None:
            lines[0] += f", r = {self.r[0]:.3g}"
        return [
            *lines,
            f"R-hat at most {self.rhat_max:.3f}, effective size at least {self.ess_min:.0f}, "
            f"{self.divergences} divergences; predictive p = {self.check.p_value:.3f}",
            self._years_left(self.min_age),
        ]


def sample_siler(
    ages: AgesLike,
    *,
    r: float | None = None,
    rates: VitalRates | None = None,
    min_age: int = 0,
    last_age: int | None = None,
    draws: int = 1000,
    tune: int = 1000,
    seed: int | None = None,
) -> SilerPosterior:
    """Draw Siler curves from their posterior with PyMC, diagnose the chains and check the fit.

    The first call in a process compiles the model; later calls reuse it, whatever their data.

    Parameters
    ----------
    ages, r, min_age, last_age
        As in `fit_siler`.
    rates
        Draws of vital rates, in place of ``r``. A normal fitted to their ln(lambda) becomes the
        prior of r, and the result has one curve for each of their draws, paired by the rank of r.
    draws, tune
        Kept and discarded draws in each of four chains.
    seed
        The same seed gives the same result.
    """
    if rates is not None and r is not None:
        raise InputError("Give the growth rate r or the vital rates to take it from, not both.")
    with_growth = r is not None or rates is not None
    sample = Sample.of(as_ages(ages), min_age=min_age, last_age=last_age, with_growth=with_growth)
    r_mean, r_sd = (check_r(0.0 if r is None else r), 0.0) if rates is None else r_prior(rates)
    draws, tune = whole("draws", draws, 10), whole("tune", tune, 10)
    seed = chosen_seed(seed)
    rng = np.random.default_rng(seed)

    from resight.demography.siler import sampler  # PyMC takes seconds to import.

    idata = sampler.run(sample, r_mean, r_sd, draws=draws, tune=tune, seed=int(rng.integers(2**31)))
    chains = idata["posterior"]
    parameters = np.column_stack([chains[name].to_numpy().ravel() for name in Siler._fields])
    r_draws = chains["r"].to_numpy().ravel() if r_sd else np.full(len(parameters), r_mean)

    rhat, ess, divergences = sampler.diagnose(idata, sample)
    converged, failures = _verdict(rhat, ess, divergences / len(parameters))
    check = _check(sample, parameters, r_draws, rng)
    doubts = sample.doubts(parameters) + _conflicts(check, r_draws, r_mean, r_sd)
    announce(failures, ConvergenceWarning)
    announce(doubts, ModelWarning)

    rows = slice(None) if rates is None else pair_by_rank(r_draws, rates.growth)
    return SilerPosterior(
        parameters=parameters[rows],
        last_age=sample.last_age,
        rates=rates,
        converged=converged and (rates is None or rates.converged),
        warnings=(*(rates.warnings if rates else ()), *sample.ages.warnings, *failures, *doubts),
        r=None if sample.ages.followed else frozen(r_draws[rows]),
        min_age=sample.youngest,
        check=check,
        rhat_max=rhat,
        ess_min=ess,
        divergences=divergences,
        idata=idata,
        seed=seed,
        _data=sample.describe(),
    )


def r_prior(rates: VitalRates) -> tuple[float, float]:
    """The mean and SD of ln(lambda) over the draws."""
    require_rates(rates)
    r = np.log(rates.growth)
    if not abs(r.mean()) <= LARGEST_R:
        raise InputError(
            f"The vital rates give lambda = {np.exp(r.mean()):.3f} a year, which no population "
            "with a stable age distribution keeps up. Choose another group or span of years."
        )
    return float(r.mean()), float(r.std()) if np.ptp(r) else 0.0


def pair_by_rank(own: Floats, other: Floats) -> NDArray[np.int64]:
    """For each draw of ``other``, the draw of ``own`` at the same quantile."""
    ranks = np.argsort(np.argsort(other, kind="stable"))
    return np.argsort(own, kind="stable")[((ranks + 0.5) * len(own) / len(other)).astype(int)]


def _verdict(rhat: float, ess: float, diverging: float) -> tuple[bool, list[str]]:
    """Whether the chains can be used, and what is amiss with them."""
    converged = rhat <= 1.05 and ess >= 100 and diverging <= 0.02
    found = []
    if not rhat <= 1.01:
        found.append(f"R-hat is {rhat:.3f} (wanted: at most 1.01)")
    if not ess >= 400:
        found.append(f"the effective size is {ess:.0f} (wanted: at least 400)")
    if diverging > 0.002:
        found.append(f"{diverging:.1%} of draws diverged")
    state = "mixes slowly" if converged else "has not converged"
    note = f"The Siler fit {state}: {'; '.join(found)}. Raise draws and tune."
    return converged, [note] if found else []


def _check(sample: Sample, parameters: Floats, r: Floats, rng: np.random.Generator) -> AgesCheck:
    expected, deaths = sample.expected_deaths(parameters, r), sample.ages.deaths
    if sample.ages.followed:
        replicated = rng.poisson(expected)
    else:
        replicated = rng.multinomial(deaths, expected / deaths)

    def distance(counts: NDArray[np.number]) -> Floats:
        return ((np.sqrt(counts) - np.sqrt(expected)) ** 2).sum(axis=-1)

    return AgesCheck(
        age=frozen(sample.classes.astype(np.int64)),
        observed=frozen(sample.deaths.astype(np.int64)),
        replicated=frozen(replicated),
        p_value=float(np.mean(distance(replicated) >= distance(sample.deaths))),
    )


def _conflicts(check: AgesCheck, r: Floats, r_mean: float, r_sd: float) -> list[str]:
    """Where the ages disagree with the curve, or with the growth rate given."""
    notes = []
    if check.p_value < _POOR_FIT:
        excess = np.sqrt(check.observed) - np.sqrt(check.replicated.mean(axis=0))
        worst = np.argmax(np.abs(excess))
        notes.append(
            f"The Siler curve fits these ages poorly (predictive p = {check.p_value:.3f}), so its "
            f"bands are too narrow. Age {check.age[worst]} has {check.observed[worst]} deaths "
            f"where it expects {check.replicated[:, worst].mean():.0f}. If young animals are "
            "missed, set a minimum age."
        )
    if r_sd and abs(r.mean() - r_mean) > r_sd / 2:
        notes.append(
            f"The ages move r from {r_mean:.4f} to {r.mean():.4f}, more than half its SD of "
            f"{r_sd:.4f}. They should say almost nothing about it, so the carcasses and the "
            "vital rates may not describe the same stable population."
        )
    return notes
