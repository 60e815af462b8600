"""The capture histories as a picture, sorted into residents, seldom-seen members and visitors."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from resight.plots import style
from resight.plots.arguments import require_fit
from resight.plots.occasions import Occasions, shortened

if TYPE_CHECKING:
    import xarray as xr

    from resight import Fit

_COLOURS = {
    "resident": style.GROUP_COLOURS["resident"],
    "transient": style.GROUP_COLOURS["transient"],
    "member": style.BLUE,
    "visitor": style.VISITOR,
}
_ALIVE_SHADE = 0.14
_NAMES_PER_INCH = 9
_HEADROOM = 0.06  # for the stamp
_MOST_ROWS = 400
_STRIP_PIXELS = 100


def capture_histories(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """A row for each animal: residents, seldom-seen members and visitors, each by first record.

    Coloured cells are identifications, and grey deepens with the chance that an animal was a living
    member but missed. An animal stands in its group of ``fit.animals()``, and a strip on the right
    gives its chance of each. Animals are named if there is room; beyond 400, rows are blended.
    A robust design has a column for each survey.
    """
    from resight.jollyseber.results.tables import kinds

    require_fit(fit)
    histories, stored = fit.histories, fit.idata.children["animals"].dataset
    chances = _chances(stored)
    groups, membership = list(chances), np.column_stack(list(chances.values()))
    group = np.array([groups.index(kind) for kind in kinds(fit)])
    order, animals = np.lexsort((histories.last, histories.first, group)), histories.animals
    colours = to_rgba_array([_COLOURS[name] for name in groups])[:, :3]
    ax, occasions = style.axes(ax, size=(6.4, 6)), Occasions(histories.labels, evenly=True)
    span, alive = (occasions.x[0] - 0.5, occasions.x[-1] + 0.5), stored["p_alive"].values
    blocks = [(histories.detections, alive, span)]
    if fit.model.surveys and (surveys := histories.surveys):
        blocks = [
            (surveys.detections[:, surveys.occasion == t], alive[:, [t]], (x - 0.48, x + 0.48))
            for t, x in enumerate(occasions.x)
            if histories.surveyed[t]
        ]
    for seen, living, ends in blocks:
        shades = 1 - _ALIVE_SHADE * living[..., None]
        cells = np.where(seen[..., None], colours[group][:, None], shades)
        _show(ax, _blended(cells[order]), ends, animals)
    occasions.draw(ax)
    ax.set(xlim=span, ylim=(animals, -_HEADROOM * animals))
    ax.spines["left"].set_bounds(0, animals)

    sizes = np.bincount(group, minlength=len(groups))
    ax.hlines(sizes.cumsum()[:-1], *span, color=style.BLACK, linewidth=0.8)
    if animals <= _NAMES_PER_INCH * ax.bbox.height / ax.figure.dpi:
        names = [style.literal(shortened(histories.ids[k], 24)) for k in order]
        ax.set_yticks(np.arange(animals) + 0.5, names, fontsize=7)
    else:
        ax.set_ylabel("Animals")
        ax.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_formatter("{x:,.0f}")
    names = ["seldom-seen" if name == "transient" else f"{name}s" for name in groups]
    labels = [f"Likely {name} ({n:,})" for name, n in zip(names, sizes, strict=True)]
    keys = [
        Patch(color=colour, label=label if len(groups) > 1 else "Identified")
        for colour, label in zip(colours, labels, strict=True)
    ]
    style.legend_below(ax, [*keys, Patch(color=str(1 - _ALIVE_SHADE), label="Alive but missed")])

    if len(groups) > 1:
        edges = _blended(membership[order]).cumsum(axis=1)[:, None, :-1]
        steps = (np.arange(_STRIP_PIXELS)[:, None] + 0.5) / _STRIP_PIXELS
        strip = ax.inset_axes((1.03, 0, 0.14, 1 / (1 + _HEADROOM)))
        _show(strip, colours[(steps > edges).sum(axis=2)], (0, 1), animals)
        strip.set(yticks=[], xticks=[0, 1])
        strip.xaxis.tick_top()
        strip.tick_params(labelsize=9, length=3)
        strip.set_ylabel("Chance of each group")
        strip.yaxis.set_label_position("right")
    style.stamp_result(ax, fit, None)
    return ax


def _chances(stored: xr.Dataset) -> dict[str, NDArray[Any]]:
    """Each animal's chance of each group that the fit has."""
    visitor = {"visitor": stored["p_visitor"].values} if "p_visitor" in stored else {}
    member = np.ones(stored.sizes["animal"]) - visitor.get("visitor", 0)
    if "p_resident" not in stored:
        return {"member": member} | visitor
    resident = stored["p_resident"].values
    return {"resident": resident, "transient": member - resident} | visitor


def _blended(rows: NDArray[Any]) -> NDArray[Any]:
    """Means of neighbouring rows, since a screen would otherwise drop most of them at random."""
    if len(rows) <= _MOST_ROWS:
        return rows
    cuts = np.linspace(0, len(rows), _MOST_ROWS + 1).round().astype(int)[1:-1]
    return np.array([block.mean(axis=0) for block in np.split(rows, cuts)])


def _show(ax: Axes, pixels: NDArray[Any], span: tuple[float, float], animals: int) -> None:
    ax.imshow(pixels.clip(0, 1), extent=(*span, animals, 0), aspect="auto", interpolation="none")
    ax.grid(visible=False)
