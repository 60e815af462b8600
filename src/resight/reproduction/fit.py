"""From histories to a diagnosed calving fit, with DeMaster's estimator beside it."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from resight._core.concerns import announce, ranked
from resight._core.files import to_json
from resight.demography.first_birth import age_at_first_birth
from resight.histories import Histories
from resight.inference import Chains, Convergence, measure, reporting, sample, sampler_settings
from resight.reproduction import checks
from resight.reproduction.females import Females, follow, observed_intervals
from resight.reproduction.model import calving_density, derive
from resight.reproduction.results import FORMAT, TABLES, CalvingFit, calvings_of

_NURSING = 2  # years after a recorded birth in which DeMaster's estimator leaves a female out
_OF_FIRST_BIRTH = "first_birth", "logit_first_birth", "age_at_first_birth", "never_calving"


def calving(
    histories: Histories,
    *,
    last_age: int | None = None,
    seed: int | None = None,
    chains: int = 4,
    draws: int | None = None,
    tune: int | None = None,
    target_accept: float | None = None,
    cores: int | None = None,
    progress: bool = True,
) -> CalvingFit:
    """Estimate the calving interval and the age at first birth, allowing for missed births.

    Parameters
    ----------
    histories
        Yearly histories with calvings, such as ``read(log, animals=table)`` returns.
    last_age
        The greatest age at which a female can calve, for species that stop, such as killer whales.
        By default females calve for life.
    seed, chains, draws, tune, target_accept, cores, progress
        As for `fit`.

    Warns
    -----
    ConvergenceWarning
        If the numbers cannot be trusted.
    ModelWarning
        If the prior shapes the mean interval, or the data break an assumption.
    """
    females = follow(histories, last_age)
    stored = 12 * len(females.years)
    plan = sampler_settings(seed, chains, draws, tune, target_accept, cores, values_per_draw=stored)
    with reporting(progress) as reporter:
        density = calving_density(females, reporter)

        def examine(run: Chains, _: Any) -> tuple[Any, Convergence]:
            draws = density.expand(run.flat)
            found = derive(draws, females)
            if lacking := checks.why_no_first_birth(females, found):
                found = {name: v for name, v in found.items() if name not in _OF_FIRST_BIRTH}
            series = {
                name + f"[{k + 1}]" * (values.ndim > 1): column
                for name, values in found.items()
                for k, column in enumerate(values.reshape(len(values), -1).T)
                if "logit" not in name
            }
            return (draws, found, lacking), measure(series, run.diverging)

        sampled = sample(density, plan, examine, reporter)
        (drawn, found, lacking), convergence = sampled.found, sampled.convergence
        reporter.stage("Checking the fit")
        observed, predicted = checks.replicate(females, drawn, plan.generator(1))

    intervals, p_values = observed_intervals(females.calved), checks.p_values(observed, predicted)
    concerns = ranked(
        convergence.concerns(
            checks.AFFECTS, sampled.settings["target_accept"], "more years of data"
        ),
        checks.concerns(females, found, p_values),
    )
    facts = {
        "seed": plan.seed,
        "sampler": sampled.settings,
        "plain_average": intervals.mean(),
        "observed_intervals": len(intervals),
        "mothers": females.calved.any(axis=1).sum(),
        "calvings": females.calved.sum(),
        "calvings_within_limits": (females.calved & ~females.exact).sum(),
        "recruits": females.recruit.sum(),
        "no_first_birth": lacking,
        "demaster": demaster(females),
        "last_age": females.last_age,
        "simulated": histories.simulated,
        "p_values": p_values,
        "diagnosis": {
            "converged": convergence.converged,
            "rhat_max": convergence.rhat,
            "ess_min": convergence.ess,
            "divergences": convergence.divergences,
            "weakly_identified": any(checks.weakness(females, found)),
        },
        "concerns": [concern._stored() for concern in concerns],
        "data_concerns": [concern._stored() for concern in histories.concerns],
        "study": calvings_of(histories),
    }
    counts = {"adults_seen": females.adult, "calves_seen": females.calved & females.adult}
    nodes = {
        "/": xr.Dataset(attrs={"resight_calving_format": FORMAT, "resight": to_json(facts)}),
        "posterior": _posterior(females, found, plan.chains),
        "sample_stats": xr.Dataset(
            {k: (("chain", "draw"), v) for k, v in sampled.chains.statistics.items()}
        ),
        "constant_data": xr.Dataset({k: ("year", v.sum(axis=0)[1:]) for k, v in counts.items()}),
        "observed_data": observed,
        "posterior_predictive": predicted,
    }
    announce(concerns)
    return CalvingFit(xr.DataTree.from_dict(nodes))


def _posterior(females: Females, found: dict[str, Any], chains: int) -> xr.Dataset:
    labels = {
        "wait": np.arange(1, females.waits + 1),
        "year": females.years[1:],
        "age": females.first_birth_ages,
    }
    posterior = xr.Dataset()
    for name, values in found.items():
        by = [by for by, quantity in TABLES.items() if name.removeprefix("logit_") == quantity]
        by_chain = values.reshape(chains, -1, *values.shape[1:]).astype(np.float32)
        posterior[name] = ("chain", "draw", *by), by_chain
    return posterior.assign_coords({by: labels[by] for by in labels if by in posterior.dims})


def demaster(females: Females) -> dict[str, Any] | None:
    """Its mean, interval and warnings; None unless the ages seen begin before any calving."""
    counted = females.seen & ~np.isnan(females.ages)
    for lag in range(1, _NURSING + 1):
        counted[:, lag:] &= ~females.calved[:, :-lag] | females.calved[:, lag:]
    ages = females.ages[counted].astype(int)
    seen, with_young = (np.bincount(ages, w) for w in (None, females.calved[counted]))
    if females.sexed_by_calving or not with_young.any():
        return None
    first = with_young.nonzero()[0][0] - 1
    end = first + np.argmax(np.r_[seen[first:], 0] < 2)
    if first < 0 or not with_young[first:end].any():
        return None
    with warnings.catch_warnings(action="ignore"):
        found = age_at_first_birth(
            np.arange(first, end), females=seen[first:end], with_young=with_young[first:end]
        )
    return {name: getattr(found, name) for name in ("mean", "lower95", "upper95", "warnings")}
