"""A fit as one netCDF file."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from resight._core.errors import InputError
from resight._core.files import PathLike

FORMAT = 3
FILE_NAME = "fit.nc"
_NODES = ("posterior", "components", "discrepancy", "animals", "histories")
# The last bits of a draw are noise that cannot be compressed. The large variables are rounded to
# these powers of two, all far finer than the Monte Carlo error of anything made from them.
_STEPS = {"raw": -8, "history": -6, "logit_detection": -10, "logit_survival": -10}
_STEPS |= {"detection": -14, "survival": -16, "recruitment": -16}
_STEPS |= {"visitor_detection": -10, "pooled_survival": -16}
# These can be of any size, so they keep so many significant bits.
_BITS = {"entry": 12, "freeman_tukey": 24, "absolute": 24}


def round_draws(tree: xr.DataTree) -> None:
    """Round them in memory, and not only on disk, so that saving changes no result."""
    for node in tree.subtree:
        for name, variable in node.data_vars.items():
            values = variable.values
            power: Any = _STEPS.get("raw" if str(name).endswith("_raw") else str(name))
            if name in _BITS:
                power = np.frexp(values)[1] - _BITS[name]
            if power is not None and values.dtype.kind == "f" and values.ndim > 2:
                np.rint(np.ldexp(values, -power, values), values)
                np.ldexp(values, power, values)


def read_tree(path: PathLike) -> xr.DataTree:
    """Read a whole fit into memory, from its file or from the results folder that holds it."""
    file = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise InputError(f"There is no fit at {file}. Make one with 'resight fit DATA --out DIR'.")
    try:
        with xr.open_datatree(file, engine="h5netcdf") as lazy:
            tree = lazy.load()
        json.loads(tree.attrs.get("resight", "{}"))  # text has no checksum
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{file} is not a whole netCDF file. Give the {FILE_NAME} that resight wrote; if this "
            "is it, it was damaged, so copy it again or refit."
        ) from error
    found = tree.attrs.get("resight_format")
    if found is None:
        raise InputError(f"{file} is not a resight fit. Give the {FILE_NAME} that resight wrote.")
    if found not in range(1, FORMAT + 1):
        raise InputError(
            f"{file} has format {found}, and this resight reads up to {FORMAT}. Upgrade resight."
        )
    missing = [name for name in _NODES if name not in tree.children]
    if missing := missing + ["settings"] * ("resight" not in tree.attrs):
        raise InputError(
            f"{file} is only part of a fit: it lacks {', '.join(missing)}. Give the {FILE_NAME} "
            "that resight wrote, or refit."
        )
    return tree
