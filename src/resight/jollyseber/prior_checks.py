"""What the priors alone expect of a study."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from resight._core.arguments import generator, whole
from resight._core.errors import InputError
from resight._core.files import PathLike
from resight.histories import Histories
from resight.jollyseber.checks import replicates
from resight.jollyseber.design.design import Design, make_design
from resight.jollyseber.latent.components import Components, expected_rates, over_places
from resight.jollyseber.results import assembly
from resight.jollyseber.spec import DEFAULT, ModelSpec

if TYPE_CHECKING:
    from resight.jollyseber.results.fitted import Fit

_DRAWS = 1000


def prior_predictive(
    histories: Histories,
    *,
    model: ModelSpec | PathLike = DEFAULT,
    draws: int = 500,
    seed: int | None = None,
) -> xr.DataTree:
    """Draw rates from the priors, and from each a study like this one.

    Only the occasions and the number of identified animals are taken from ``histories``.

    Returns
    -------
    xarray.DataTree
        ArviZ data. ``prior`` holds yearly ``survival``, ``detection`` and ``growth`` of all
        animals, the share ever ``identified``, and the ``abundance`` at which so many would be.
        ``prior_predictive`` and ``observed_data`` hold the same counts as a fit's
        ``posterior_predictive``.
    """
    from resight.jollyseber.model import build

    design, rng = make_design(histories, model), generator(seed)
    rates = _draw(build(design), design, whole("draws", draws, 1, 100_000), rng)
    layout = assembly.Layout(design, 1, len(rates))
    groups = {"prior": {name: layout.sampled(*entry) for name, entry in _expected(rates).items()}}
    counts = replicates.replicate_studies(rates, rng)
    groups["prior_predictive"], groups["observed_data"] = layout.studies(counts)
    nodes = {name: layout.dataset(found) for name, found in groups.items()}
    root = xr.Dataset(attrs={"simulated": int(histories.simulated)})
    return xr.DataTree.from_dict({"/": root, **nodes})


def with_prior(fit: Fit, model: Any, seed: int | None) -> xr.DataTree:
    import pymc as pm

    from resight.jollyseber.model import build

    design, tree, posterior = fit._design, fit.idata.copy(), fit._node("posterior")
    if model is None and fit._settings.get("extended"):
        raise InputError("This is the fit of an extended model. Give it as with_prior(model=...).")
    if design.strandings and not design.strandings.data:
        raise InputError("This fit does not hold its ages at death. Fit it afresh.")
    model = build(design) if model is None else model
    if lacking := [v.name for v in model.free_RVs if v.name not in posterior]:
        raise InputError(f"The fit has no draws of '{lacking[0]}'. Give the model that was fitted.")
    rates = _draw(model, design, _DRAWS, generator(fit.seed if seed is None else seed))
    layout, drawn = assembly.Layout(design, 1, _DRAWS, group=["all"]), assembly.parameters(rates)
    dims_of: dict[str, Any] = {
        name: posterior[name].dims[2:] for name in drawn if name in posterior
    }
    prior = {name: layout.sampled(drawn[name], *dims) for name, dims in dims_of.items()}
    for name, (draws, *dims) in _expected(rates).items():
        if name in posterior:  # other groups are found from the data, so the priors have none
            padded = np.full((_DRAWS, len(fit.groups), *draws.shape[1:]), np.nan)
            padded[:, 0] = draws
            prior[name] = layout.sampled(padded, "group", *dims)
    coords = {n: c for n, c in posterior.coords.items() if n not in ("chain", "draw")}
    tree["prior"] = xr.Dataset(prior, coords | {"chain": [0], "draw": range(_DRAWS)})
    options = {"model": model, "progressbar": False, "compile_kwargs": {"mode": _numpy()}}
    free = posterior[[v.name for v in model.free_RVs]].astype(float)
    found = pm.stats.compute_log_prior(xr.DataTree.from_dict({"posterior": free}), **options)
    tree["log_prior"] = found["log_prior"].to_dataset()
    return tree


def _numpy() -> Any:
    """PyTensor's Python code, since compiling takes longer than it saves."""
    from pytensor.compile.mode import Mode

    return Mode(linker="py", optimizer="fast_compile")


def _draw(model: Any, design: Design, draws: int, rng: np.random.Generator) -> Components:
    import pymc as pm

    variables = [*model.free_RVs, *model.deterministics]
    with np.errstate(all="ignore"):
        values = pm.draw(variables, draws + 1, random_seed=rng, mode=_numpy())
    return Components({v.name: a[:draws] for v, a in zip(variables, values, strict=True)}, design)


def _expected(rates: Components) -> dict[str, Any]:
    """Draws and their dimensions, by name."""
    histories, flows, components = rates.design.histories, rates.flows(), rates.living.shape[2]
    chosen = np.tile(np.arange(flows.alive.shape[2]) < components, (len(rates), 1))
    survival, recruitment = expected_rates(flows, chosen, histories.intervals)
    alive = over_places(rates.living).sum(axis=2)
    found = np.einsum("dtbks->dk", rates.first_seen)
    members = (
        rates.strata_life.weight[..., : rates.design.spec.clusters].sum(axis=2) * rates.scale
    ).sum(axis=1)
    detection = over_places(rates.living * rates.p).sum(axis=2) / alive
    return {
        "abundance": (histories.animals * alive / found.sum(axis=1, keepdims=True), "occasion"),
        "survival": (survival, "interval"),
        "growth": (survival + np.minimum(recruitment, 1e9), "interval"),
        "detection": (np.where(histories.surveyed, detection, np.nan), "occasion"),
        "identified": (found[:, : rates.design.spec.clusters].sum(axis=1) / members,),
    }
