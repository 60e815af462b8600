"""What the priors alone expect of a study."""

from typing import Any

import numpy as np
import xarray as xr

from resight._core.arguments import generator, whole
from resight._core.files import PathLike
from resight.histories import Histories
from resight.jollyseber.checks import replicates
from resight.jollyseber.latent.components import Components
from resight.jollyseber.latent.rates import expected_rates
from resight.jollyseber.model.design import Design, make_design
from resight.jollyseber.model.inputs import INPUT_DIMS
from resight.jollyseber.results import assembly
from resight.jollyseber.spec import DEFAULT, ModelSpec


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
        animals, and the share ever ``identified``. ``prior_predictive`` and ``observed_data``
        hold the same counts as a fit's ``posterior_predictive``.
    """
    design = make_design(histories, model)
    draws = whole("draws", draws, 1, 100_000)
    rng = generator(seed)
    rates = Components(draw_priors(design, draws, rng), design)
    survival, recruitment = expected_rates(
        rates, rates.alive, np.ones_like(rates.life.weight, bool)
    )
    detection = rates.seen.sum(axis=2) / rates.alive.sum(axis=2)
    identified = rates.first_seen.sum(axis=(1, 2)) / rates.life.weight.sum(axis=1)
    prior: dict[str, Any] = {
        "survival": (survival, "interval"),
        "growth": (survival + recruitment, "interval"),
        "detection": (np.where(histories.surveyed, detection, np.nan), "occasion"),
        "identified": (identified,),
    }
    layout = assembly.Layout(design, 1, draws)
    groups = {"prior": {name: layout.sampled(*entry) for name, entry in prior.items()}}
    counts = replicates.replicate_studies(rates, rng).counts
    groups["prior_predictive"], groups["observed_data"] = layout.studies(counts)
    nodes = {name: layout.dataset(found) for name, found in groups.items()}
    root = xr.Dataset(attrs={"simulated": int(histories.simulated)})
    return xr.DataTree.from_dict({"/": root, **nodes})


def draw_priors(design: Design, draws: int, rng: np.random.Generator) -> dict[str, Any]:
    """Forward draws of the rates from the PyMC model, run in NumPy since compiling takes longer."""
    import pymc as pm
    from pytensor.compile.mode import Mode

    from resight.jollyseber.model.graph import build

    model = build(design)
    names = [name for name in INPUT_DIMS if name in model.named_vars]
    mode = Mode(linker="py", optimizer="fast_compile")
    values = pm.draw([model[name] for name in names], draws + 1, random_seed=rng, mode=mode)
    return {name: array[:draws] for name, array in zip(names, values, strict=True)}
