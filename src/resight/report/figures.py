"""The report's figures, as SVG images to embed, each with words for those who cannot see it."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import batched
from typing import TYPE_CHECKING, Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from resight import plots
from resight._core.formats import chance, listed, when
from resight.histories.core import MIN_OCCASIONS, Histories
from resight.jollyseber.results.words import group_heading, has_visitors, term_in_words
from resight.plots import style
from resight.plots.occasions import Occasions
from resight.plots.records import positions_of
from resight.report.words import count, interval, number, rate_name, why_not_projected
from resight.viability.display import asked

if TYPE_CHECKING:
    from resight.jollyseber import Fit
    from resight.viability import Projection

# Inches. Small, so that the lettering is still legible at the width of a phone.
_WIDTH, _HEIGHT = 3.9, 2.4
# Text stays text, so the reader's browser can show any script.
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "resight"}
_MOST_LIMITS = 4
MOST_ABREAST = 4  # groups in one table or figure


@dataclass(frozen=True)
class Picture:
    source: str
    caption: str
    alt: str


def _picture(
    draw: Callable[..., Any], caption: str, alt: str, size: tuple[float, float] = (_WIDTH, _HEIGHT)
) -> Picture:
    """Draw on axes of a fixed size and crop around them, which beats a layout engine for speed."""
    image = io.BytesIO()
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(size)
        draw(ax=style.restyle(figure.add_axes((0, 0, 1, 1))))
        margins = Bbox.from_extents(-0.7, -0.5, _WIDTH + 0.15, min(size[1], _HEIGHT) + 0.1)
        box = Bbox.union([figure.get_tightbbox().padded(0.05), margins])
        figure.savefig(image, format="svg", bbox_inches=box, dpi=200, metadata={"Date": None})
    encoded = base64.b64encode(image.getvalue()).decode()
    return Picture(f"data:image/svg+xml;base64,{encoded}", caption, alt)


def of_data(fit: Fit) -> list[Picture]:
    histories, pictures = fit.histories, _of_catalogue(fit.histories)
    if len(places := positions_of(histories)):
        latitude, longitude = places["latitude"].median(), places["longitude"].median()
        pictures.append(
            _picture(
                partial(plots.encounter_positions, histories),
                "Where the encounters were.",
                f"Scatter of {len(places):,} positions around latitude {latitude:.1f} and "
                f"longitude {longitude:.1f}.",
            )
        )
    return pictures


def _of_catalogue(histories: Histories) -> list[Picture]:
    """By occasion, or survey by survey where the occasions are too few to show anything."""
    unit = Occasions(histories.labels).unit
    if histories.surveys and histories.surveyed.sum() < MIN_OCCASIONS:
        seen, unit = histories.surveys.detections, "survey"
        made = [True] * seen.shape[1]
        histories = Histories.from_array(seen, surveyed=made, simulated=histories.simulated)

    def draw(plot: Callable[..., Axes], ax: Axes) -> None:
        label = plot(histories, ax=ax).get_xlabel()
        if unit == "survey":
            ax.set_xlabel(label.replace("occasion", "survey").replace("Occasion", "Survey"))

    times = histories.years_seen()
    return [
        _picture(
            partial(draw, plots.discovery_curve),
            f"Animals identified in each {unit}, and the growth of the catalogue.",
            f"Chart. The catalogue grows from {histories.new[histories.surveyed][0]:,} "
            f"to {histories.animals:,} animals; at most {histories.seen.max():,} are identified "
            f"in one {unit}.",
        ),
        _picture(
            partial(draw, plots.years_seen),
            "How often each animal was identified.",
            f"Histogram. {times[1]:,} animals were identified once, and the best known in "
            f"{times[times > 0].index[-1]} {unit}s.",
        ),
    ]


def of_estimates(fit: Fit, summary: dict[str, Any]) -> list[Picture]:
    if not summary["trend"]:  # one occasion would give a dot in each
        return []
    unit, table = Occasions(fit.histories.labels).unit, fit.abundance("all").to_dict("records")
    ends = [f"{count(fit, row)} {when(row['occasion'])}" for row in (table[0], table[-1])]
    named = {"by known group": fit._design.known_groups, "by site": fit._design.sites}
    pictures = [
        _picture(
            partial(plots.abundance, fit),
            f"Abundance by {unit}.",
            f"Chart with intervals. Identifiable animals number {listed(dict.fromkeys(ends))}.",
        )
    ]
    pictures += [
        _picture(
            partial(plots.abundance, fit, group=some),
            f"Abundance {whose}.",
            f"Line chart with intervals of {listed(group_heading(fit, g) for g in some)}.",
        )
        for whose, groups in named.items()
        for some in batched(groups, MOST_ABREAST)
    ]
    short = why_not_projected(fit.histories)
    return [
        *pictures,
        _picture(
            partial(plots.survival, fit),
            "The share of animals that survive a year and "
            + ("are in the area again." if short else "do not leave for good."),
            f"Line chart with bands. Survival averages {interval(summary['survival'], '.3f')}.",
        ),
        _picture(
            partial(plots.detection, fit),
            "The chance that a living animal is identified"
            + ", counting those that are away" * bool(summary["time_away"])
            + ".",
            f"Line chart with bands. Detection averages {interval(summary['detection'], '.2f')}.",
        ),
        _picture(
            partial(plots.recruits_and_deaths, fit),
            "Animals gained, above the line, and lost, below it. Recruits include immigrants.",
            f"Bar chart with intervals. Recruits average {interval(summary['recruitment'], '.3f')} "
            "for each animal present.",
        ),
    ]


def of_effect(fit: Fit, rate: str, covariate: str, levels: int) -> Picture:
    subject = f"{rate_name(rate).capitalize()} by {term_in_words(covariate)}"
    return _picture(
        partial(plots.effect, fit, covariate, rate=rate),
        f"{subject}.",
        f"Chart with intervals. {subject}; the table that follows gives the values.",
        (_WIDTH - 0.6, 0.3 * levels + 0.7) if levels else (_WIDTH, _HEIGHT),
    )


def of_moves(fit: Fit) -> Picture:
    return _picture(
        partial(plots.movement, fit),
        "Where an animal is on the next occasion. The diagonal is staying.",
        "Shaded grid of the chance of each move. The table that follows gives the values.",
    )


def of_groups(fit: Fit, summary: dict[str, Any]) -> list[Picture]:
    unit, pictures = Occasions(fit.histories.labels).unit, []
    visitors = summary["visitors"]
    if has_visitors(summary):
        pictures.append(
            _picture(
                partial(plots.visitors, fit),
                f"Visitors among the animals identified. Newcomers of the last {unit} have had no "
                "chance to return, so only the earlier share tells how many are visitors.",
                f"Bar chart with intervals. Visitors average "
                f"{interval(visitors['per_occasion'], ',.1f')} in each {unit}.",
            )
        )
    if "by_occasion" in (summary["time_away"] or ()):
        alt = "Line chart with bands of both chances. The table that follows gives the values."
        pictures.append(_picture(partial(plots.time_away, fit), f"Time away by {unit}.", alt))
    divided = bool(visitors) or "resident" in fit.groups
    pictures.append(
        _picture(
            partial(plots.capture_histories, fit),
            "Every animal's record, a row each."
            + " The key counts the identified animals by their likeliest group." * divided,
            f"Grid of identifications, for {fit.histories.animals:,} animals by {unit}.",
            (_WIDTH - 0.75 * divided, 4),
        )
    )
    return pictures


def of_ages(fit: Fit, summary: dict[str, Any]) -> list[Picture]:
    if not (rows := summary.get("survival_by_age")):
        return []
    ends = [f"{interval(row, '.3f')} at age {row['from_age']}" for row in (rows[0], rows[-1])]
    alt = f"Line chart with bands. Survival is {listed(ends)}."
    return [_picture(partial(plots.survival_by_age, fit), "Survival by age.", alt)]


def of_checks(fit: Fit, summary: dict[str, Any]) -> list[Picture]:
    made = {check["check"] for check in summary["checks"]}
    subjects = {
        "years seen per animal": ("years_seen", "How often animals were identified"),
        "m-array": ("gaps", "Waits between sightings"),
        "lagged identification rate": (
            None,
            "The chance that two identifications, a given time apart, are of one animal",
        ),
        "animals seen once": ("seen_once", "Animals identified only once"),
        "runs of identifications": ("runs", "Runs of identifications"),
    }
    return [
        _picture(
            partial(plots.predictive_check, fit, statistic=statistic)
            if statistic
            else partial(plots.lagged_identification, fit),
            f"{subject}.",
            f"{subject}, beside the range that the model predicts. The table of predictive checks "
            "gives the p-values.",
        )
        for name, (statistic, subject) in subjects.items()
        if name in made
    ]


def of_life_cycle(projection: Projection) -> Picture:
    return _picture(
        partial(plots.life_cycle, projection),
        "The life cycle of a female, with yearly rates.",
        "Diagram. Calves become juveniles and then adults, who bear calves. The table gives the "
        "rates.",
        (4.2, 2.9),
    )


def of_projections(projections: Sequence[Projection]) -> list[Picture]:
    """Scenarios share axes, apart from those that count years differently."""
    pictures = []
    for dated in (True, False):
        if not (chosen := [each for each in projections if each.summary()["dated"] == dated]):
            continue
        first = chosen[0].summary()
        if not asked(first, "years"):
            near = first["outlook"]
            alt = (
                f"Fan chart. In {near['years']} years numbers come to {interval(near['animals'])}."
            )
            draw = partial(plots.fan_chart, chosen, years=near["years"])
            pictures.append(_picture(draw, "Projected abundance.", alt))
            continue
        under = "Under the first scenario,"
        pictures += [
            _picture(
                partial(plots.fan_chart, chosen),
                "Projected abundance.",
                f"Fan chart. {under} numbers go from {interval(first['initial'])} to "
                f"{interval(first['final'])} in {first['years']} years.",
            ),
            _picture(
                partial(plots.quasi_extinction, chosen),
                "The chance of having fallen to the quasi-extinction threshold.",
                f"Line chart. {under} it is {chance(first['p_quasi_extinction'])} after "
                f"{first['years']} years.",
            ),
        ]
    limited = [each for each in projections if each.bycatch_limit]
    pictures += [
        _picture(
            partial(plots.bycatch_risk, each),
            "Risk against additional bycatch.",
            f"Line chart of risk against bycatch under {each.name}. The limit is in the text.",
        )
        for each in limited[:_MOST_LIMITS]
    ]
    for each in [each for each in projections if each.summary()["elasticities"]][:1]:
        rates = ", ".join(
            f"{row['rate'].replace('_', ' ')} {number(row['median'], '.2f')}"
            for row in each.summary()["elasticities"]
        )
        pictures.append(
            _picture(
                partial(plots.elasticities, each),
                "How strongly growth responds to each rate.",
                f"Dot chart of elasticities: {rates}.",
            )
        )
    return pictures
