"""The Bayesian Siler fit: its result, its checks, and the hand-off from a mark-recapture fit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from resight import inference
from resight._core.arguments import Floats, frozen, whole
from resight._core.concerns import Concern, announce
from resight._core.errors import InputError
from resight._core.formats import interval
from resight._core.intervals import estimate, summarise
from resight.demography._text import describe
from resight.demography.reading import AgesLike, as_ages
from resight.demography.siler.draws import SilerDraws
from resight.demography.siler.formulas import Siler, mortality
from resight.demography.siler.likelihood import AFFECTS, LARGEST_R, Sample, caveat, check_r
from resight.demography.vital_rates import VitalRates, require_rates

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import NDArray

_POOR_FIT, _BAD_FIT = 0.05, 0.01
# Statistics that the chains also hold by nutpie's names.
_ALSO_CALLED = {"lp": "logp", "tree_depth": "depth", "acceptance_rate": "mean_tree_accept"}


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
            prior = interval(estimate(np.log(self.rates.growth)), ".4f")
            ours = interval(estimate(self.r), ".4f")
            lines.append(f"r: {prior} from the vital rates; {ours} with the ages as well")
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
    draws: int | None = None,
    tune: int = 1000,
    target_accept: float | None = None,
    seed: int | None = None,
) -> SilerPosterior:
    """Draw Siler curves from their posterior, diagnose the chains and check the fit.

    Parameters
    ----------
    ages, r, min_age, last_age
        As in `fit_siler`.
    rates
        Draws of vital rates, in place of ``r``. A normal fitted to their ln(lambda) becomes the
        prior of r, and the result has one curve for each of their draws, paired by the rank of r.
    draws, tune, target_accept
        Settings of each of four chains, as for `resight.fit`.
    seed
        The same seed gives the same result.
    """
    if rates is not None and r is not None:
        raise InputError("Give the growth rate r or the vital rates to take it from, not both.")
    with_growth = r is not None or rates is not None
    sample = Sample.of(as_ages(ages), min_age=min_age, last_age=last_age, with_growth=with_growth)
    r_mean, r_sd = (check_r(0.0 if r is None else r), 0.0) if rates is None else r_prior(rates)
    stored = sample.last_age + 7
    plan = inference.sampler_settings(
        seed, 4, draws, None, target_accept, None, values_per_draw=stored
    )
    plan = replace(plan, tune=whole("tune", tune, 10, 10**6))
    sampled = _sampled(sample, r_mean, r_sd, plan)
    found, convergence = sampled.found, sampled.convergence
    parameters = np.column_stack([found[name] for name in Siler._fields])
    r_draws = found.get("r", np.full(len(parameters), r_mean))

    check = _check(sample, parameters, r_draws, plan.generator(1))
    concerns = (
        *convergence.concerns(AFFECTS, sampled.settings["target_accept"], "more ages"),
        *sample.concerns(parameters),
        *_conflicts(check, r_draws, r_mean, r_sd),
    )
    announce(concerns)
    rows = slice(None) if rates is None else pair_by_rank(r_draws, rates.growth)
    return SilerPosterior(
        parameters=parameters[rows],
        last_age=sample.last_age,
        rates=rates,
        concerns=(*sample.ages.concerns, *concerns),
        r=None if sample.ages.followed else frozen(r_draws[rows]),
        min_age=sample.youngest,
        check=check,
        rhat_max=convergence.rhat,
        ess_min=convergence.ess,
        divergences=convergence.divergences,
        idata=_for_arviz(found, sampled.chains),
        seed=plan.seed,
        _data=sample.describe(),
    )


def _sampled(
    sample: Sample, r_mean: float, r_sd: float, plan: inference.SamplerSettings
) -> inference.Sampled[dict[str, Floats]]:
    """Draws of the five parameters, of q(x), and of r if it is uncertain."""
    ages = sample.ages
    pivot = np.quantile(ages.age, 0.85, weights=ages.count * ages.died, method="inverted_cdf")
    given = {"span": sample.last_age + 1, "pivot": pivot, "r_mean": r_mean, "r_sd": r_sd}
    data = {name: np.array(value, float) for name, value in (given | {"rows": sample.rows}).items()}

    def build() -> Any:
        from resight.demography.siler.graph import build_model  # PyMC takes seconds to import

        return build_model(ages.followed, data)

    def examine(chains: inference.Chains, _: Any) -> tuple[Any, inference.Convergence]:
        values = density.expand(chains.flat)
        curve = values["curve"].astype(float)
        found = dict(zip(Siler._fields, curve.T, strict=True))
        found |= {"r": values["r"].astype(float)} if r_sd else {}
        qx = mortality(curve, np.arange(sample.last_age + 1))
        observed = range(sample.youngest, int(ages.oldest) + 1)
        watched = found | {f"mortality at age {age}": qx[:, age] for age in observed}
        return found | {"qx": qx}, inference.measure(watched, chains.diverging)

    density = inference.density_for(f"siler, followed: {ages.followed}", build, {}, data)
    return inference.sample(density, plan, examine)


def _for_arviz(found: dict[str, Floats], chains: inference.Chains) -> xr.DataTree:
    import xarray as xr

    shape, dims = chains.points.shape[:2], ("chain", "draw", "age")
    coords = dict(zip(dims, map(np.arange, (*shape, found["qx"].shape[1])), strict=True))
    posterior = xr.Dataset(
        {name: (dims[: v.ndim + 1], v.reshape(shape + v.shape[1:])) for name, v in found.items()},
        coords,
        {f"{library}_version": version(library) for library in ("pymc", "nutpie")},
    )
    statistics = chains.statistics | {b: chains.statistics[a] for a, b in _ALSO_CALLED.items()}
    stats = xr.Dataset(
        {name: (dims[:2], v) for name, v in statistics.items()}, posterior["a1"].coords
    )
    return xr.DataTree.from_dict({"posterior": posterior, "sample_stats": stats})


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


def _conflicts(check: AgesCheck, r: Floats, r_mean: float, r_sd: float) -> Iterator[Concern]:
    """Where the ages disagree with the curve, or with the growth rate given."""
    if check.p_value < _POOR_FIT:
        expected = check.replicated.mean(axis=0)
        worst = np.argmax(np.abs(np.sqrt(check.observed) - np.sqrt(expected)))
        yield Concern(
            "siler_misfit",
            "serious" if check.p_value < _BAD_FIT else "moderate",
            AFFECTS,
            f"The Siler curve fits these ages poorly (predictive p = {check.p_value:.3f}), so its "
            f"bands are too narrow: age {check.age[worst]} has {check.observed[worst]} deaths "
            f"where it expects {expected[worst]:.0f}.",
            "If young animals are missed, set `--min-age`.",
        )
    if r_sd and abs(r.mean() - r_mean) > r_sd / 2:
        yield caveat(
            "ages_move_growth",
            f"The ages should say almost nothing about r, yet move it from {r_mean:.4f} to "
            f"{r.mean():.4f}, over half its SD of {r_sd:.4f}.",
            "Check that the carcasses and the vital rates describe the same stable population.",
        )
