"""Total abundance, from the share of animals that carry marks."""

import math
from typing import Any

import numpy as np
import xarray as xr

from resight._core.arguments import is_number
from resight._core.errors import InputError
from resight.histories import Histories

_COUNTED = ("abundance", "recruits", "deaths")


def share_shapes(
    histories: Histories, marked: Any, unmarked: Any, estimate: Any, se: Any
) -> tuple[float, float]:
    """The shapes of the marked share's beta distribution, from counts or an estimate and its SE."""
    if estimate == "auto":
        if (marked, unmarked, se) != (None, None, None):
            raise InputError("`--marked-share auto` finds its own error. Give no SE or counts.")
        estimate, se = histories._marked_share()
    given = {"marked": marked, "unmarked": unmarked, "estimate": estimate, "se": se}
    given = {name: value for name, value in given.items() if value is not None}
    if set(given) not in ({"marked", "unmarked"}, {"estimate", "se"}):
        raise InputError(
            "For the marked share give both counts (marked and unmarked), or both an estimate and "
            f"its SE; you gave: {', '.join(given) or 'nothing'}."
        )
    for name, value in given.items():
        if not is_number(value) or not 0 <= float(value) < math.inf:
            raise InputError(f"The marked share's '{name}' is {value!r}. Give a number from 0 up.")
    if "marked" in given:
        if marked < 1:
            raise InputError(f"The count of marked animals is {marked}. It must be at least 1.")
        return float(marked) + 1, float(unmarked) + 1
    if not 0 < estimate < 1:
        raise InputError(f"The marked share is {estimate}. Give a share above 0 and below 1.")
    limit = estimate * math.sqrt((1 - estimate) / (1 + estimate))
    if not 0 < se < limit:
        raise InputError(
            f"The SE of the marked share is {se}. With an estimate of {estimate} it must be above "
            f"0 and below {limit:.3g}, or total abundance has no finite mean."
        )
    size = estimate * (1 - estimate) / se**2 - 1
    return float(estimate * size), float((1 - estimate) * size)


def with_total(posterior: xr.Dataset, shapes: tuple[float, float], seed: int) -> xr.Dataset:
    """Add the group ``total``: all marked animals divided by one draw of the share per draw."""
    posterior = posterior.drop_sel(group="total", errors="ignore")
    size = posterior.sizes["chain"], posterior.sizes["draw"]
    draws = np.random.default_rng([seed, 2]).beta(*shapes, size)
    share = xr.DataArray(draws, dims=("chain", "draw"))
    total = posterior.sel(group=["all"]).assign_coords(group=["total"])
    for name in _COUNTED:
        total[name] = (total[name] / share).round().astype(np.int64)
    both = xr.concat([posterior, total], "group", data_vars="minimal")
    return both.assign(marked_share=share)
