"""The look that every figure shares. Nothing here changes matplotlib's global settings."""

import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from resight._core.concerns import verdict_of
from resight.jollyseber.results.words import BOUNDS

# Okabe and Ito's palette, which readers with any common form of colour blindness can tell apart.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
BLACK = "#000000"
YELLOW = "#F0E442"
GREY = "#666666"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK, YELLOW)
GROUP_COLOURS = {"all": BLUE, "resident": VERMILION, "transient": GREEN, "total": PURPLE}
PRESENT, VISITOR = GREY, PURPLE
DASHES = ("-", "--", "-.", ":")

_STAMP = "resight-stamp"
BAND_ALPHAS = {95: 0.15, 75: 0.25}


def new_figure(size: tuple[float, float] = (6.4, 3.8)) -> Figure:
    """An empty pyplot figure, ``size`` inches wide and high, that keeps its labels in view."""
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout="constrained")


def axes(ax: Axes | None = None, *, size: tuple[float, float] = (6.4, 3.8)) -> Axes:
    """``ax`` untouched if given, otherwise new axes in the house style."""
    return ax if ax is not None else restyle(new_figure(size).add_subplot())


def restyle(ax: Axes) -> Axes:
    """Give axes an open frame, a faint grid and the palette."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#E6E6E6", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.tick_params(labelsize=9, length=3)
    ax.set_prop_cycle(color=PALETTE)
    return ax


def whole_ticks(ax: Axes) -> None:
    """Tick the horizontal axis at whole numbers, written in full, as years need."""
    steps = [1, 2, 5, 10]
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=steps, min_n_ticks=1))
    ax.xaxis.set_major_formatter("{x:.0f}")


def count_axis(ax: Axes, label: str) -> None:
    """Run the vertical axis in whole numbers from zero, with room above for a stamp."""
    highest = max(each.dataLim.y1 for each in ax.get_shared_y_axes().get_siblings(ax))
    ax.set(ylabel=label, ylim=(0, 1.1 * max(highest, 1)))
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter("{x:,.0f}")


def legend_below(ax: Axes, extra: Sequence[Artist] = (), note: str = "") -> None:
    """A key under the axis label, where it can hide no data. Each label appears once."""
    handles = [*ax.get_legend_handles_labels()[0], *extra]
    unique = {str(handle.get_label()): handle for handle in handles}
    below = ax.transAxes + ScaledTranslation(0, -0.45, ax.figure.dpi_scale_trans)
    ax.legend(
        unique.values(),
        unique,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=3 if ax.bbox.width > 4.5 * ax.figure.dpi else 2,
        frameon=False,
        fontsize=9,
        columnspacing=1.2,
        title=note or None,
        title_fontsize=9,
    )


def band_keys(colour: str) -> list[Artist]:
    """Legend entries for what `bands` draws."""
    outer, inner = BAND_ALPHAS.values()
    shades = {75: 1 - (1 - outer) * (1 - inner), 95: outer}
    return [
        Patch(color=colour, alpha=alpha, linewidth=0, label=f"{percent}% interval")
        for percent, alpha in shades.items()
    ]


def bands(
    ax: Axes,
    x: ArrayLike,
    summary: Mapping[str, Any] | pd.DataFrame,
    *,
    colour: str = BLUE,
    label: str | None = None,
    **line: Any,
) -> None:
    """Draw ``median`` over the bands ``lower75``-``upper75`` and ``lower95``-``upper95``.

    ``label`` names the line, and is taken literally; other keywords style the line.
    """
    positions = np.asarray(x)
    for percent, alpha in BAND_ALPHAS.items():
        lower, upper = (np.asarray(summary[f"{end}{percent}"]) for end in ("lower", "upper"))
        ax.fill_between(positions, lower, upper, color=colour, alpha=alpha, linewidth=0)
    ax.plot(
        positions,
        np.asarray(summary["median"]),
        color=colour,
        label=None if label is None else literal(label),
        **{"linewidth": 1.8, **line},
    )


def whiskers(draw: Callable[..., Any], places: Any, rows: pd.DataFrame) -> None:
    """Thick 75% and thin 95% intervals, by an axes' ``vlines`` or ``hlines``."""
    for percent, width in ((75, 2.4), (95, 0.8)):
        limits = rows[f"lower{percent}"], rows[f"upper{percent}"]
        draw(places, *limits, color="#333333", linewidth=width, label=f"{percent}% interval")


def dots(ax: Axes, names: Sequence[str], rows: pd.DataFrame) -> None:
    """Estimates that have no order, one under another, each with its intervals."""
    places = np.arange(len(names))
    ax.plot(rows["median"], places, "o", color=BLUE, label="Median", zorder=3, clip_on=False)
    whiskers(ax.hlines, places, rows)
    ax.set_yticks(places, [literal(textwrap.fill(name, 18, max_lines=3)) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.7)


def observed_over(
    ax: Axes, x: Any, observed: ArrayLike, predicted: Mapping[str, Any] | pd.DataFrame, label: str
) -> None:
    """A predictive check: a dot for each real value, on a block of the simulated intervals."""
    edges = np.add.outer(x, np.diff(x).max(initial=1) * np.array([-0.4, 0.4, 0.5])).ravel()
    steps = {name: np.outer(predicted[name], [1, 1, np.nan]).ravel() for name in BOUNDS}
    bands(ax, edges, steps, label=label, solid_capstyle="butt")
    ax.plot(x, observed, "o", color=BLACK, ms=4, label="Observed", clip_on=False)


def literal(text: object) -> str:
    """Users' text as matplotlib must be given it to show it unchanged."""
    # Control characters have no glyph, and make an SVG file unreadable.
    escaped = re.sub(r"[\x00-\x09\x0b-\x1f\ufffe\uffff]", " ", str(text)).replace("$", r"\$")
    # Legends skip labels that start with an underscore.
    return f"\N{ZERO WIDTH SPACE}{escaped}" if escaped.startswith("_") else escaped


def find_glyphs(ax: Axes) -> None:
    """Let text that its font cannot show, such as a name in Chinese, fall back on one that can."""
    for text in ax.findobj(Text):
        if not text.get_text().isascii():
            own = font_manager.findfont(text.get_fontproperties())
            lacking = _lacking(own, text.get_text())
            if others := [name for name in map(_font_with, lacking) if name]:
                text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *others])))


def _lacking(path: str, characters: str) -> list[str]:
    font = font_manager.get_font(path)
    return [c for c in characters if c.isprintable() and not font.get_char_index(ord(c))]


@cache
def _font_with(character: str) -> str | None:
    return next((name for name, codes in _installed() if ord(character) in codes), None)


@cache
def _installed() -> list[tuple[str, frozenset[int]]]:
    """Each upright family's characters, the fullest first, so that one name is in one font."""
    found = {}
    for entry in font_manager.fontManager.ttflist:
        plain = entry.style == "normal" and entry.weight in (400, 500, "normal")
        if plain and entry.name not in found and not entry.name.startswith("Last"):  # Last Resort
            with suppress(OSError, RuntimeError):
                found[entry.name] = frozenset(FT2Font(entry.fname).get_charmap())
    return sorted(found.items(), key=lambda item: -len(item[1]))


def stamp_result(ax: Axes, result: Any, subject: str | None) -> None:
    """Stamp a figure of a fit or a projection, which shows ``subject`` or else no estimate."""
    fitted = hasattr(result, "diagnose")
    stamp(
        ax,
        simulated=(result.histories if fitted else result).simulated,
        converged=(result.diagnose() if fitted else result).converged,
        unreliable=bool(subject) and verdict_of(result.concerns, subject) == "unreliable",
    )


def stamp(
    ax: Axes, *, simulated: bool = False, converged: bool = True, unreliable: bool = False
) -> None:
    """Mark axes "Not converged", "Unreliable" or "Simulated data", so that the caveat travels.

    Stamping the same axes again adds to the marks already there.
    """
    find_glyphs(ax)
    earlier = [text for text in ax.texts if text.get_gid() == _STAMP]
    shown = "".join(text.get_text() for text in earlier)
    wanted = {
        "Not converged": not converged,
        "Unreliable": unreliable and converged,
        "Simulated data": simulated,
    }
    marks = [mark for mark, applies in wanted.items() if applies or mark in shown]
    for text in earlier:
        text.remove()
    if marks:
        failed = marks[0] != "Simulated data"
        ax.annotate(
            " \N{MIDDLE DOT} ".join(marks),
            xy=(1, 1),
            xycoords="axes fraction",
            xytext=(-3, -3),
            textcoords="offset points",
            ha="right",
            va="top",
            fontsize=8,
            fontweight="bold" if failed else "normal",
            color=VERMILION if failed else GREY,
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1.5},
            gid=_STAMP,
            zorder=10,
        )
