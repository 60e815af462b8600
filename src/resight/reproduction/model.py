"""The calving model as a PyMC graph, and the rates that follow from its draws."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import expit

from resight._core.arguments import Floats
from resight.demography.leslie import mean_first_birth, mean_interval, years_spent
from resight.inference import Density, Reporter, density_for
from resight.reproduction.females import Females
from resight.reproduction.kernel import CalvingKernel

# Each logit takes a random step from one wait or age to the next. Its SD is this many times the
# step in the log of the wait or age, so curves may rise sharply at first and then level off.
_WAIT_ROUGHNESS, _AGE_ROUGHNESS = 4, 8
_KNOT_RATIO = 1.15  # between the ages that have a logit of their own


def calving_density(females: Females, reporter: Reporter) -> Density:
    kernel, ages = CalvingKernel(females), females.first_birth_ages
    count = 2 + int(np.log(ages[-1] / ages[0]) / np.log(_KNOT_RATIO))
    knots = np.unique(np.geomspace(ages[0], ages[-1], count).round())
    data = kernel.counts | {
        "surveyed": females.surveyed.astype(float),
        "wait_steps": _WAIT_ROUGHNESS * np.diff(np.log(np.arange(1, females.waits + 1))),
        "knot_steps": _AGE_ROUGHNESS * np.diff(np.log(knots)),
        "knot_weights": np.column_stack([np.interp(ages, knots, k) for k in np.eye(len(knots))]),
    }
    sizes = {"wait": females.waits, "knot": len(knots), "year": len(females.years)}
    return density_for(
        "calving", lambda: _build(kernel, sizes, data), sizes, data, kernel, reporter
    )


def _build(kernel: CalvingKernel, sizes: dict[str, int], arrays: dict[str, Any]) -> Any:
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    from resight.inference.op import Likelihood

    data = {name: pytensor.shared(values, name=name) for name, values in arrays.items()}

    def curve(name: str, dim: str) -> Any:
        logits = pm.Flat(name, dims=dim)
        steps = (logits[1:] - logits[:-1]) / data[f"{dim}_steps"]
        level = (logits.sum() / logits.shape[0] + 1.5) / 1.5
        pm.Potential(f"{name}_prior", -0.5 * ((steps**2).sum() + level**2))
        return logits

    def by_year(name: str) -> Any:
        effects = pm.HalfNormal(f"{name}_sd", 1.0) * pm.Normal(f"{name}_raw", dims="year")
        return pm.Deterministic(name, effects, dims="year")

    with pm.Model(coords={d: range(n) for d, n in sizes.items()}, check_bounds=False) as model:
        chance = curve("logit_chance", "wait")
        first = (data["knot_weights"] * curve("knots", "knot")).sum(axis=1)
        pm.Deterministic("logit_first_birth", first)
        survival, effort = pm.Beta("survival", 8.0, 1.0), by_year("detection_year")
        with_calf, without = (
            pm.Logistic(f"logit_detection_{state}", 0.0, 1.0) + effort
            for state in ("with_calf", "without")
        )
        surveyed = data["surveyed"]
        flat = [pt.exp(chance), pt.exp(first), pt.zeros(1), pt.exp(by_year("calving_year"))]
        flat += [1 - surveyed + surveyed * pt.sigmoid(-logit) for logit in (with_calf, without)]
        segments = Likelihood(SimpleNamespace(kernel=kernel))
        known_alive = (
            (data["with_calf"] + data["without"] + data["missed"]) * pt.log(survival)
            - data["with_calf"] * pt.softplus(-with_calf)
            - data["without"] * pt.softplus(-without)
            - data["missed"] * surveyed * pt.softplus(without)
        )
        pm.Potential(
            "females", segments(pt.concatenate([*flat, survival[None]]))[0] + known_alive.sum()
        )
    return model


def derive(sampled: Mapping[str, Any], females: Females) -> dict[str, Floats]:
    """The quantities that a fit reports, and the logits that a projection needs."""
    kept = "logit_chance", "logit_first_birth", "calving_year_sd", "survival", "detection_year_sd"
    found = {name: sampled[name].astype(float) for name in kept}
    chance, first = (over_years(found[name], found["calving_year_sd"]) for name in kept[:2])
    yearly = expit(found["logit_chance"][:, None] + sampled["calving_year"][:, 1:, None])
    for state in ("with_calf", "without"):
        logit = sampled[f"logit_detection_{state}"][:, None]
        found[f"detection_{state}"] = over_years(logit, found["detection_year_sd"])[:, 0]
    return found | {
        "chance": chance,
        "interval": mean_interval(chance),
        "births": _births(chance, yearly, (1 - females.retiring) * found["survival"][:, None]),
        "first_birth": first,
        "age_at_first_birth": mean_first_birth(first, females.first_birth_ages),
        "never_calving": (1 - first).prod(axis=1),
    }


def over_years(logits: Floats, sd: Floats) -> Floats:
    """Chances averaged over normal year effects on the logit scale."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(21)
    return expit(logits[..., None] + sd[:, None, None] * nodes) @ (weights / weights.sum())


def _births(chance: Floats, yearly: Floats, survival: Floats) -> Floats:
    """Births per adult female by year, where first-time mothers replace the adults that leave.

    The followed females would not do: early in a study, all of them have only just calved.
    """
    shares = years_spent(survival * (1 - chance))
    shares /= shares.sum(axis=1, keepdims=True)
    births = np.empty(yearly.shape[:2])
    for t in range(births.shape[1]):
        births[:, t] = (shares * yearly[:, t]).sum(axis=1)
        staying = shares * (1 - yearly[:, t]) * survival
        shares = np.column_stack([1 - staying.sum(axis=1), staying[:, :-1]])
        shares[:, -1] += staying[:, -1]
    return births
