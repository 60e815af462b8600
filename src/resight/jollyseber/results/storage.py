"""A fit as one netCDF file."""

import json
from pathlib import Path

import xarray as xr

from resight._core.errors import InputError
from resight._core.files import PathLike, atomic_path

FORMAT = 2
FILE_NAME = "fit.nc"
_NODES = ("posterior", "components", "discrepancy", "animals", "histories")


def write_tree(tree: xr.DataTree, path: PathLike) -> None:
    # Without checksums, a damaged stretch of numbers would be read as other numbers.
    encoding = {
        node.path: {
            name: {"fletcher32": True}
            for name, variable in node.dataset.variables.items()
            if variable.dtype.kind in "biuf" and variable.ndim and variable.size
        }
        for node in tree.subtree
    }
    with atomic_path(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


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
