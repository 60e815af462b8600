"""From histories to a diagnosed calving fit."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from resight._core.errors import ConvergenceWarning, ModelWarning
from resight._core.files import to_json
from resight.histories import Histories
from resight.inference.progress import reporting
from resight.inference.sampler import rounds, sampler_settings
from resight.reproduction.demaster import demaster
from resight.reproduction.doubts import doubts, mixing_of, weakness, why_no_first_birth
from resight.reproduction.females import Females, follow, observed_intervals
from resight.reproduction.graph import calving_density
from resight.reproduction.rates import derive
from resight.reproduction.replicates import p_values, replicate
from resight.reproduction.results import FORMAT, TABLES, CalvingFit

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
        for run, sampler in rounds(density, plan, reporter):
            sampled = density.expand(run.points.reshape(-1, density.size))
            found = derive(sampled, females)
            if lacking := why_no_first_birth(females, found):
                found = {name: v for name, v in found.items() if name not in _OF_FIRST_BIRTH}
            mixing = mixing_of({k: v for k, v in found.items() if "logit" not in k}, run.diverging)
            facts: dict[str, Any] = {"seed": plan.seed, "sampler": sampler}
            if mixing.clean:
                break
        reporter.stage("Checking the fit")
        observed, predicted = replicate(females, sampled, plan.generator(1))

    intervals, checks = observed_intervals(females.calved), p_values(observed, predicted)
    facts |= {
        "plain_average": intervals.mean(),
        "observed_intervals": len(intervals),
        "mothers": females.calved.any(axis=1).sum(),
        "calvings": females.calved.sum(),
        "recruits": females.recruit.sum(),
        "no_first_birth": lacking,
        "demaster": demaster(females),
        "last_age": females.last_age,
        "simulated": histories.simulated,
        "p_values": checks,
        "diagnosis": {
            "converged": mixing.converged,
            "rhat_max": mixing.rhat,
            "ess_min": mixing.ess,
            "divergences": mixing.divergences,
            "weakly_identified": any(weakness(females, found)),
        },
        "warnings": list(doubts(females, found, mixing, checks)),
        "data_warnings": histories.warnings,
    }
    counts = {"adults_seen": females.adult, "calves_seen": females.calved & females.adult}
    nodes = {
        "/": xr.Dataset(attrs={"resight_calving_format": FORMAT, "resight": to_json(facts)}),
        "posterior": _posterior(females, found, plan.chains),
        "sample_stats": xr.Dataset({k: (("chain", "draw"), v) for k, v in run.statistics.items()}),
        "constant_data": xr.Dataset({k: ("year", v.sum(axis=0)[1:]) for k, v in counts.items()}),
        "observed_data": observed,
        "posterior_predictive": predicted,
    }
    result = CalvingFit(xr.DataTree.from_dict(nodes))
    if facts["warnings"]:
        category = ModelWarning if mixing.converged else ConvergenceWarning
        warnings.warn(str(result.diagnose()), category, stacklevel=2)
    return result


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
