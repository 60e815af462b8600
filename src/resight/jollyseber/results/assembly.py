"""Laying a fit out as ArviZ data. docs/results.md describes every group and variable."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

import resight
from resight.histories.storage import to_dataset
from resight.jollyseber.checks import replicates
from resight.jollyseber.design.design import Design
from resight.jollyseber.design.inputs import RATE_DIMS, coords_of
from resight.jollyseber.latent.census import Census
from resight.jollyseber.latent.components import Components
from resight.jollyseber.results.storage import FORMAT

_LIBRARIES = ("pymc", "pytensor", "nutpie", "numba", "arviz", "numpy", "scipy", "xarray")
_SAMPLE = ("chain", "draw")
_STUDIES = ("observed", "replicated")
_YEARLY = {
    "abundance": "occasion",
    "detection": "occasion",
    "survival": "interval",
    "recruitment": "interval",
    "recruits": "interval",
    "deaths": "interval",
}
_BY_DRAW = ("superpopulation", "clusters_in_use", "inclusion")
RESERVED_NAMES = (
    *_YEARLY,
    *_BY_DRAW,
    *_SAMPLE,
    "marked_share",
    "visitors",
    "visitors_ever",
    "group",
    "occasion",
    "interval",
)
_COUNTS = {
    "years_seen": "times",
    "new": "occasion",
    "seen": "occasion",
    "gaps": "gap",
    "pairs": "gap",
}


type Variable = tuple[tuple[str, ...], Any]
type Variables = dict[str, Variable]


class Layout:
    """Labels arrays that have their chains joined end to end."""

    def __init__(self, design: Design, chains: int, draws: int, **coords: Any) -> None:
        self._design, self._shape = design, (chains, draws)
        self._coords = coords_of(design) | {
            "chain": range(chains),
            "draw": range(draws),
            "times": range(1, design.histories.occasions + 1),
            "gap": range(1, design.histories.occasions),
            **coords,
        }

    def sampled(self, array: Any, *dims: str) -> Variable:
        return (*_SAMPLE, *dims), array.reshape(*self._shape, *array.shape[1:])

    def studies(self, counts: dict[str, Any]) -> tuple[Variables, Variables]:
        """Counts that describe replicate studies, and the same counts of the real one."""
        real = replicates.counts_of(replicates.observed_summaries(self._design))
        return (
            {name: self.sampled(counts[name], dim) for name, dim in _COUNTS.items()},
            {name: ((dim,), real[name][0]) for name, dim in _COUNTS.items()},
        )

    def dataset(self, variables: Variables) -> xr.Dataset:
        used = {dim for dims, _ in variables.values() for dim in dims}
        coords = {dim: np.array(labels) for dim, labels in self._coords.items() if dim in used}
        return xr.Dataset(variables, coords)


def assemble(
    rates: Components,
    dims: Mapping[str, list[str]],
    statistics: dict[str, Any],
    census: Census,
    studies: dict[str, Any],
    settings: dict[str, Any],
) -> xr.DataTree:
    """Gather the model's variables, which have ``dims``, the census and the checks in one tree."""
    design, histories = rates.design, rates.design.histories
    layout = Layout(
        design,
        *statistics["diverging"].shape,
        group=census.groups,
        animal=histories.ids,
        study=_STUDIES,
        summary=replicates.distances(design),
        sign=replicates.signs(design),
    )
    sampled = layout.sampled
    posterior = {
        name: sampled(census.by_group[name], "group", dim) for name, dim in _YEARLY.items()
    }
    for name in _BY_DRAW:
        if name != "inclusion" or (design.spec.inclusion != "all" and design.augmented):
            posterior[name] = sampled(census.by_draw[name])
    if design.has_visitors:
        posterior["visitors"] = sampled(census.by_draw["visitors"], "occasion")
        posterior["visitors_ever"] = sampled(census.by_draw["visitors_ever"])
    inputs = {name: RATE_DIMS[name] for name in rates.values if name in RATE_DIMS}
    for name, array in parameters(rates).items():
        unnamed = [f"{name}_dim_{k}" for k in range(array.ndim - 1)]
        if name not in inputs:
            posterior[name] = sampled(array, *dims.get(name, unnamed))

    replicated, observed = layout.studies(studies)
    within = np.stack([census.by_group[f"distance_{study}"] for study in _STUDIES], axis=1)
    animal_dims = {"p_alive": ("animal", "occasion"), "membership": ("animal", "cluster")}
    groups: dict[str, Variables] = {
        "posterior": posterior,
        "sample_stats": {name: (_SAMPLE, array) for name, array in statistics.items()},
        "components": {
            **{name: sampled(rates.values[name], *own) for name, own in inputs.items()},
            "member": sampled(census.by_group["member"], "group", "component"),
        },
        "posterior_predictive": replicated,
        "observed_data": observed,
        "discrepancy": {
            "predictive_error": sampled(census.by_draw["predictive_error"]),
            "absolute": sampled(within, "study", "group"),
            "freeman_tukey": sampled(studies["freeman_tukey"], "study", "summary"),
            "signs": sampled(studies["signs"], "study", "sign"),
        },
    }
    if design.has_cohorts:
        pooled = census.by_draw["pooled_survival"]
        groups["components"]["pooled_survival"] = sampled(pooled, "interval", "component")
    if "log_likelihood" in census.by_draw:
        groups["log_likelihood"] = {"history": sampled(census.by_draw["log_likelihood"], "animal")}

    settings = settings | {
        "model": design.spec.model_dump(exclude_none=True),
        "resident_threshold": census.clustering.threshold,
        "augmentation": design.augmentation,
        "by_group": design.by_group,
        "covariates": {
            rate: [found.stored() for found in files] for rate, files in design.covariates.items()
        },
        "strandings": design.strandings and asdict(design.strandings),
        "ages_at_death": design.strandings and design.strandings.description,
        "versions": {"resight": resight.__version__} | {name: version(name) for name in _LIBRARIES},
    }
    root = xr.Dataset(attrs={"resight_format": FORMAT, "resight": json.dumps(settings)})
    nodes = {name: layout.dataset(variables) for name, variables in groups.items()}
    # These are the clusters that the draws agree on, not those of any one draw.
    clustering, history = census.clustering, design.unique.history
    agreed = range(1, clustering.membership.shape[1] + 1)
    animals = census.chances | {
        n: getattr(clustering, n)[history] for n in ("assigned", "membership")
    }
    nodes["animals"] = Layout(design, 0, 0, animal=histories.ids, cluster=agreed).dataset(
        {name: (animal_dims.get(name, ("animal",)), a) for name, a in animals.items()}
    )
    return xr.DataTree.from_dict({"/": root, **nodes, "histories": to_dataset(histories)})


def parameters(rates: Components) -> dict[str, Any]:
    """The model's variables, less those that are fixed, with effects per unit of a covariate."""
    design = rates.design
    fixed = {name for name, prior in design.priors.items() if prior.family == "Fixed"}
    effects = {
        t.name: t.scales
        for terms in design.terms.values()
        for t in terms
        if t.variable == f"{t.name}_raw"
    }
    return {
        name: array / effects[name] if name in effects else array
        for name, array in rates.values.items()
        if name not in fixed or name in design.input_names or name in effects
    }
