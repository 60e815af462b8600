"""``resight simulate``, and the options that describe a study, which ``power`` shares."""

from pathlib import Path
from typing import Annotated, Any

import typer

from resight._core.concerns import Concern, ranked, summarised
from resight._core.errors import InputError
from resight.cli.common import Json, Options, Seed, finish, warn_of_stale, with_options

_LIST = "X[,X...]"
# The keywords of resight.simulate.
DESIGN: Options = {
    "years": (int, "N", "Number of yearly occasions."),
    "first_year": (int, "YEAR", "Label of the first year.  [default: 1992]"),
    "residents": (int, "N", "Residents at the start.  [default: 44]"),
    "transients": (int, "N", "Seldom-seen members at the start.  [default: 130]"),
    "scale": (float, "X", "Multiplies both starting numbers."),
    "survival": (str, _LIST, "Yearly survival, or one for each interval."),
    "recruitment": (str, _LIST, "Yearly recruits per animal, or one for each interval."),
    "detection": (str, _LIST, "The average animal's yearly detection, or one for each year."),
    "heterogeneity": (str, "KIND", "groups (the default), none, continuous or one-visit."),
    "spread": (float, "X", "In logit detection: the gap between groups (2), or animals' SD (1)."),
    "unsurveyed": (str, _LIST, "Years without a survey."),
    "intervals": (str, _LIST, "Years from each occasion to the next."),
    "death_recording": (float, "P", "Probability of recording a death."),
    "removal": (float, "P", "Probability of removal when identified."),
    "surveys": (str, _LIST, "Survey days a year, or a number for each year."),
    "visitors": (str, _LIST, "Outsiders who arrive in a year, and never return."),
    "visit_years": (int, "N", "Years that a visitor stays.  [default: 1]"),
    "visit_surveys": (int, "N", "Or surveys that a visitor stays for."),
    "stay": (float, "P", "Or a visitor's yearly chance of staying on."),
    "false_ids": (float, "P", "Share of identifications given a new ID."),
    "leave": (str, _LIST, "A member's yearly chance of going away."),
    "back": (str, _LIST, "Yearly chance of returning.  [default: 0.5]"),
    "pod_size": (int, "N", "Members in a pod, who are met together."),
    "life_cycle": (bool, None, "Give animals ages, sexes and mothers."),
}
_NOT_FOR_POWER: Options = {
    "secondary": (str, _LIST, "Surveys within each year, for secondary.csv."),
    "out_of_season": (float, "P", "Yearly probability of a sighting in November or December."),
    "reach": (str, _LIST, "Share of animals within the surveys' reach, by year."),
    "size": (bool, None, "Let size affect detection and survival."),
    "sex": (bool, None, "Let sex, often unknown, affect survival."),
    "injury": (bool, None, "Let injuries lower survival."),
    "schools": (bool, None, "Three known groups, each with its own luck."),
    "sites": (bool, None, "Three sites, between which animals move."),
}
_EVERY = {**DESIGN, **_NOT_FOR_POWER}


def design_options(design: dict[str, Any]) -> dict[str, Any]:
    """The options that the user gave, with lists parsed."""
    given = dict(design)
    for name in (name for name in design if _EVERY[name][1] == _LIST):
        try:
            given[name] = [float(part) for part in given[name].split(",")]
        except ValueError:
            raise InputError(
                f"--{name} is {given[name]!r}. Give numbers with commas between them."
            ) from None
        if name in ("leave", "back") and len(given[name]) == 1:
            (given[name],) = given[name]
    return given


@with_options("design", _EVERY)
def command(
    *,
    design: dict[str, Any],
    out: Annotated[Path, typer.Option(help="Folder for the CSV files.")] = Path("simulated"),
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Simulate a sighting log, with the truth behind it.

    Without options, the study resembles the 19 years of Abaco dolphins in Fearnbach et al. (2012).
    """
    from resight import simulate

    options = design_options(design)
    study = simulate(seed=seed, **options)
    stale = study._stale(out)
    files = study.save(out)
    warn_of_stale(out, tuple(study._lacking()), "Do not read this study with that.")
    histories = study.histories

    reading = [str(out / "sightings.csv")]
    if study.deaths is not None:
        reading += ["--deaths", str(out / "deaths.csv")]
    if study.catalogue is not None:
        reading += ["--animals", str(out / "catalogue.csv")]
    if "schools" in options:
        reading += ["--groups", "school"]
    if "sites" in options:
        reading += ["--site-column", "site"]
    if options.get("out_of_season"):
        reading += ["--season", "01-01:10-31"]
    if "intervals" in options:
        reading += ["--intervals", ",".join(f"{years:g}" for years in histories.intervals)]
    empty = histories.surveyed & ~histories.detections.any(axis=0)
    concerns = ranked(
        Concern(
            "empty_survey",
            "moderate",
            ("data",),
            f"No animal was identified in {label}, so the log will read as if it had no survey.",
        )
        for label, is_empty in zip(histories.labels, empty, strict=True)
        if is_empty
    )
    lines = [
        repr(study),
        *(f"Warning: {concern}" for concern in concerns),
        f"Wrote {', '.join(file.name for file in files)} into {out}.",
        *[f"Removed {', '.join(stale)}, of an earlier simulated study."] * bool(stale),
        f"Read them with: resight check {' '.join(reading)}",
    ]
    result = {
        "simulated": True,
        "seed": study.seed,
        "options": options,
        "animals": len(histories.ids),
        "occasions": len(histories.labels),
        "detections": histories.detections.sum(),
        "files": files,
        "read_arguments": reading,
        **summarised(concerns),
    }
    finish("\n".join(lines), result, as_json=as_json)
