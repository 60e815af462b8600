"""ArviZ's trace and rank plots, of quantities that no cluster label affects."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight.plots import style
from resight.plots.arguments import one_group

if TYPE_CHECKING:
    from resight import Fit

type Labels = Sequence[int | str] | None

_UNITS = {"abundance": "Animals", "survival": "Per year", "detection": "Probability"}


def traces(
    fit: Fit, *, group: str = "all", occasions: Labels = None, ax: Any = None
) -> NDArray[np.object_]:
    """Each chain's draws of abundance, survival and detection. Chains that agree overlap.

    Parameters
    ----------
    fit
        What `resight.fit` returns.
    group
        One of ``fit.groups``.
    occasions
        The occasions to show. By default each quantity is shown where its R-hat is worst.
    ax
        Axes for each panel; by default a new figure.

    Returns
    -------
    numpy.ndarray
        The axes. Ticks along the bottom of each mark divergent transitions.
    """
    import arviz as az

    series = _series(fit, group, occasions)
    tree = xr.DataTree.from_dict({"posterior": series, "sample_stats": fit.idata["sample_stats"]})
    look = {"trace": {"width": 0.5, "alpha": 0.7}}
    panels = _draw(az.plot_trace, tree, fit, ax, visuals=look)
    for panel, values in zip(panels, series.values(), strict=True):
        panel.set_ylabel(values.attrs["unit"])
    return panels


def ranks(
    fit: Fit, *, group: str = "all", occasions: Labels = None, ax: Any = None
) -> NDArray[np.object_]:
    """How far each chain's ranks are from uniform. Chains that agree stay near zero.

    The draws are thinned to about their effective number. The arguments are those of `traces`.
    """
    import arviz as az

    series, rng = _series(fit, group, occasions), np.random.default_rng(0)
    # Counts tie, and tied ranks are not uniform however well the chains mix.
    untied = series.map(lambda v: v + rng.uniform(0, 1e-9, v.shape), keep_attrs=True)
    tree = xr.DataTree.from_dict({"posterior": untied})
    panels = _draw(az.plot_rank, tree, fit, ax, thin=True, visuals={"remove_axis": False})
    for panel in panels:
        panel.set_ylabel("ECDF minus uniform")
    return panels


def _series(fit: Fit, group: str, occasions: Labels) -> xr.Dataset:
    """The draws for each panel, named by its title."""
    import arviz as az

    one_group(fit, group)
    rates, posterior = fit.rates(group), fit.idata["posterior"]
    wanted = None if occasions is None else list(map(str, np.atleast_1d(occasions)))
    reported = list(map(str, fit.abundance(group)["occasion"]))
    if wanted is not None and not (wanted and set(wanted) <= set(reported)):
        raise InputError(f"occasions is {occasions!r}. Choose among: {', '.join(reported)}.")
    series: dict[str, Any] = {}
    for quantity, unit in _UNITS.items():
        if not posterior[quantity].size:  # one occasion has no survival
            continue
        estimated = list(map(str, rates["to"][rates["quantity"] == quantity])) or reported
        draws = posterior[quantity].sel(group=group, drop=True).astype(float)
        dim = draws.dims[-1]
        draws = draws.assign_coords({dim: draws[dim].astype(str)}).sel({dim: estimated})
        draws = draws.dropna(str(dim))
        if not draws.size:
            continue
        with np.errstate(all="ignore"):
            labels = wanted or [az.rhat(draws).fillna(0).idxmax().item()]
        whose = f", {group}" * (group != "all")
        series |= {
            style.literal(f"{quantity.capitalize()}, {label}{whose}"): draws.sel(
                {dim: label}, drop=True
            ).assign_attrs(unit=unit)
            for label in labels
            if label in draws[dim]
        }
    return xr.Dataset(series)


def _draw(plot: Any, tree: xr.DataTree, fit: Fit, ax: Any, **options: Any) -> NDArray[np.object_]:
    import arviz as az

    series = tree["posterior"].to_dataset()
    titles = list(series)
    if ax is None:
        figure = style.new_figure((6.4, 0.3 + 1.8 * len(titles)))
        ax = [style.restyle(panel) for panel in figure.subplots(len(titles), squeeze=False).flat]
    panels = np.ravel(np.asarray(ax, dtype=object))
    if len(panels) != len(titles):
        raise InputError(f"ax must hold {len(titles)} axes, one for each panel, not {len(panels)}.")
    targets = xr.Dataset(
        {title: ((), panels[k : k + 1].reshape(())) for k, title in enumerate(titles)}
    )
    collection = az.PlotCollection(
        series,
        xr.DataTree.from_dict({"plot": targets}),
        aes={"color": ["chain"], "overlay": ["chain"]},
        color=list(style.PALETTE[:-1]),
        backend="matplotlib",
    )
    visuals = {"title": False, **options.pop("visuals")}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        plot(tree, plot_collection=collection, visuals=visuals, **options)
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(title, loc="left", fontsize=10)
        style.stamp_result(panel, fit, None)
    return panels
