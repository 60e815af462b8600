"""The life cycle as a diagram, with its rates."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import Circle

from resight._core.errors import InputError
from resight.demography.cycle import QUANTITIES, LifeCycleDraws
from resight.plots import style
from resight.viability import Projection

_NAMES = ("Calf", "Juvenile", "Adult")
_RADIUS = 0.3
_MARKS = {"prior": ("*", "rests mostly on its prior"), "scenario": ("\N{DAGGER}", "stated")}


def life_cycle(source: LifeCycleDraws | Projection, *, ax: Axes | None = None) -> Axes:
    """Calves, juveniles and adults, with each rate's median and 95% interval.

    ``source`` is what `resight.life_cycle` returns, or a projection of it.
    """
    if isinstance(source, LifeCycleDraws):
        rows, adult = source.table().to_dict("records"), source._adult_age
        marks = {"simulated": source.rates.simulated, "converged": source.rates.converged}
    elif isinstance(source, Projection) and (found := source.summary().get("life_cycle")):
        rows, adult = found["rates"], found["adult_age"]
        marks = {"simulated": source.simulated, "converged": source.converged}
    else:
        raise InputError(
            "This figure needs a life cycle. Pass what resight.life_cycle returns, or a "
            "projection of it."
        )
    ax, rates = style.axes(ax, size=(5.2, 3.6)), {row["quantity"]: row for row in rows}
    ax.set(xlim=(-0.55, 2.55), ylim=(-1.0, 1.15), aspect="equal")
    ax.set_axis_off()
    keys: dict[str, str] = {}

    def write(x: float, y: float, name: str, text: str, gap: str = "\n") -> None:
        row, form = rates[name], QUANTITIES[name][1]
        if row["median"] is None or not row["median"] >= 0:  # no juveniles
            return
        mark, meaning = _MARKS.get(row["source"], ("", ""))
        keys[mark] = meaning
        median, lower, upper = (format(row[k], form) for k in ("median", "lower95", "upper95"))
        words = text.format(median + mark) + f"{gap}({lower} to {upper})" * (lower != upper)
        colour = style.VERMILION if row["source"] == "prior" else style.BLACK
        ax.text(x, y, words, ha="center", va="top", fontsize=8.5, color=colour)

    def arrow(start: tuple[float, float], end: tuple[float, float], bend: float = 0) -> None:
        look: dict[str, Any] = {"arrowstyle": "-|>", "color": style.GREY, "linewidth": 1.4}
        ax.annotate("", end, start, arrowprops=look | {"connectionstyle": f"arc3,rad={bend}"})

    spans = ("age 0", f"1 to {adult - 1}" if adult > 1 else "none", f"{adult} and over")
    for x, (name, span) in enumerate(zip(_NAMES, spans, strict=True)):
        ax.add_patch(Circle((x, 0), _RADIUS, facecolor="#F1F7FB", edgecolor=style.BLUE))
        ax.text(x, 0.02, name, ha="center", va="bottom", fontsize=9, fontweight="bold")
        ax.text(x, -0.02, span, ha="center", va="top", fontsize=7.5)
        write(x, -_RADIUS - 0.05, f"{name.lower()}_survival", "survival {}")
    for x in (0, 1):
        arrow((x + _RADIUS, 0), (x + 1 - _RADIUS, 0))
    arrow((1.9, _RADIUS), (0.1, _RADIUS), 0.3)
    write(1, 0.93, "first_birth", "First birth at age {}", " ")
    write(1, 0.78, "interval", "then a calf every {} years", " ")
    write(1, -0.72, "growth", "Yearly growth {}", " ")
    key = "   ".join(f"{mark} {meaning}" for mark, meaning in keys.items() if mark)
    ax.text(1, -0.88, key, ha="center", va="top", fontsize=8, color=style.GREY)
    style.stamp(ax, **marks)
    return ax
