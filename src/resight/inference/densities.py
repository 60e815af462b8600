"""From a PyMC model to a density: on a tape where one can hold it, or else through PyTensor."""

import hashlib
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from resight.inference._compile import disk
from resight.inference._compile.density import Density, record
from resight.inference.progress import SILENT, Reporter


def density_of_model(
    model: Any,
    given: Mapping[str, Any] | None = None,
    kernel: Any = None,
    reporter: Reporter = SILENT,
) -> Density:
    """The density of any PyMC model, with the values ``given`` for some of its named data."""
    from resight.inference._compile.model import Model

    reporter.stage("Building your model")
    data = {v.name: v.get_value() for v in model.data_vars if hasattr(v, "get_value")}
    return _density(Model(model, data | dict(given or {}), kernel), reporter)


def density_for(
    structure: str,
    build: Callable[[], Any],
    sizes: Mapping[str, int],
    data: Mapping[str, Any],
    kernel: Any = None,
    reporter: Reporter = SILENT,
) -> Density:
    """The density of a built-in model, which ``build`` makes only if its ``structure`` is new.

    All else that differs between studies must be a shared variable that is named in ``data``, or
    the length of a dimension in ``sizes``. The chains start about 0, whatever the initvals.
    """
    given, path = {**sizes, **data}, disk.entry("graph", _fingerprint(), structure)
    if stored := disk.read(path):
        reporter.stage("Preparing the likelihood (the first use compiles it)")
        with suppress(NotImplementedError):
            return _verified(record(json.loads(stored), given, kernel))

    reporter.stage("Building this kind of model (only once)")
    from resight.inference._compile.model import Model

    model = Model(build(), given, kernel)
    model.centre = np.zeros(())
    density = _density(model, reporter)
    if density.slow_because is None and model.only_given_data:
        disk.write(path, json.dumps(model.graph).encode())
    return density


@cache
def _fingerprint() -> tuple[str, ...]:
    """All that a built-in model's graph comes from."""
    sources = b"".join(map(Path.read_bytes, sorted(Path(__file__).parents[1].rglob("*.py"))))
    return hashlib.sha256(sources).hexdigest(), version("pymc"), version("pytensor")


def _density(model: Any, reporter: Reporter) -> Density:
    try:
        return _verified(model.on_a_tape())
    except NotImplementedError as error:
        reporter.note(f"The fast sampler cannot take {error}, so PyTensor runs this model, slowly")
        return model.through_pytensor(str(error))


def _verified(density: Density) -> Density:
    """Check the gradient against finite differences, since this machine compiled the code."""
    for seed in range(3):  # a step may cross a bound or a kink
        point = density.start(seed)
        direction = np.random.default_rng([seed, 1]).uniform(-0.5, 0.5, density.size)
        value, gradient = density.evaluate(point)
        above, below = (density.evaluate(point + step * direction)[0] for step in (1e-5, -1e-5))
        error = abs((above - below) / 2e-5 - gradient @ direction)
        if error <= 1e-5 * np.abs(gradient).sum() + 1e-8 * abs(value):
            return density
    if density.kernel is None:
        raise NotImplementedError("a gradient that fails its check")
    raise RuntimeError(
        f"The compiled model's gradient is wrong by {error:.3g}. Delete {disk.cache_folder()} and "
        "try again; if that fails, install the library versions in constraints.txt."
    )
