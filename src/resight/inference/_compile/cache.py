"""The former home of `resight.inference.densities`."""

from functools import partial
from typing import Any

from resight.inference.densities import density_for, density_of_model

__all__ = ["density_for", "density_of_model", "recipe_for"]


def recipe_for(structure: str, build: Any, reporter: Any) -> Any:
    return {"parameters": {}, "bind": partial(density_for, structure, build, reporter=reporter)}
