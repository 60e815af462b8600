"""``resight simulate``, and the options that describe a study, which ``power`` shares."""

from pathlib import Path
from typing import Annotated, Any

import typer

from resight._core.concerns import Concern, ranked, summarised
from resight._core.errors import InputError
from resight.cli.common import Json, Seed, finish, warn_of_stale


def _list_option(text: str) -> Any:
    return typer.Option(metavar="X[,X...]", help=text)


def _flag(name: str, text: str) -> Any:
    return typer.Option(f"--{name}", help=text)


Years = Annotated[int | None, typer.Option(help="Number of yearly occasions.")]
FirstYear = Annotated[int | None, typer.Option(help="Label of the first year.  [default: 1992]")]
Residents = Annotated[int | None, typer.Option(help="Residents at the start.  [default: 44]")]
Transients = Annotated[int | None, typer.Option(help="Transients at the start.  [default: 130]")]
Scale = Annotated[float | None, typer.Option(help="Multiplies both starting numbers.")]
Survival = Annotated[str | None, _list_option("Yearly survival, or one for each interval.")]
Recruitment = Annotated[
    str | None, _list_option("Yearly recruits per animal, or one for each interval.")
]
Detection = Annotated[
    str | None, _list_option("The average animal's yearly detection, or one for each year.")
]
Heterogeneity = Annotated[
    str | None,
    typer.Option(metavar="KIND", help="groups (the default), none, continuous or one-visit."),
]
Spread = Annotated[
    float | None,
    typer.Option(help="In logit detection: the gap between groups (2), or the animals' SD (1)."),
]
Unsurveyed = Annotated[str | None, _list_option("Years without a survey.")]
Intervals = Annotated[str | None, _list_option("Years from each occasion to the next.")]
Secondary = Annotated[str | None, _list_option("Surveys within each year, for secondary.csv.")]
DeathRecording = Annotated[float | None, typer.Option(help="Probability of recording a death.")]
Removal = Annotated[float | None, typer.Option(help="Probability of removal when identified.")]
OutOfSeason = Annotated[
    float | None, typer.Option(help="Yearly probability of a sighting in November or December.")
]
Surveys = Annotated[str | None, _list_option("Survey days a year, or a number for each year.")]
Visitors = Annotated[str | None, _list_option("Outsiders who arrive in a year, and never return.")]
VisitYears = Annotated[int | None, typer.Option(help="Years that a visitor stays.  [default: 1]")]
VisitSurveys = Annotated[int | None, typer.Option(help="Or surveys that a visitor stays for.")]
FalseIds = Annotated[float | None, typer.Option(help="Share of identifications given a new ID.")]
Stay = Annotated[float | None, typer.Option(help="Or a visitor's yearly chance of staying on.")]
Leave = Annotated[str | None, _list_option("A member's yearly chance of going away.")]
Back = Annotated[str | None, _list_option("Yearly chance of returning.  [default: 0.5]")]
Reach = Annotated[str | None, _list_option("Share of animals within the surveys' reach, by year.")]
PodSize = Annotated[int | None, typer.Option(help="Members in a pod, who are met together.")]
LifeCycle = Annotated[bool | None, _flag("life-cycle", "Give animals ages, sexes and mothers.")]
Size = Annotated[bool | None, _flag("size", "Let size affect detection and survival.")]
Sex = Annotated[bool | None, _flag("sex", "Let sex, often unknown, affect survival.")]
Injury = Annotated[bool | None, _flag("injury", "Let injuries lower survival.")]
Schools = Annotated[bool | None, _flag("schools", "Three known groups, each with its own luck.")]
Sites = Annotated[bool | None, _flag("sites", "Three sites, between which animals move.")]

_LISTS = (
    *("survival", "recruitment", "detection", "unsurveyed", "intervals"),
    *("secondary", "surveys", "visitors", "leave", "back", "reach"),
)


def design_options(parameters: dict[str, Any]) -> dict[str, Any]:
    """The options of ``resight.simulate`` that the user gave, with lists parsed."""
    from resight.simulation.settings import StudyDesign

    given = {k: v for k, v in parameters.items() if k in StudyDesign.model_fields and v is not None}
    for name in given.keys() & _LISTS:
        try:
            given[name] = [float(part) for part in given[name].split(",")]
        except ValueError:
            raise InputError(
                f"--{name} is {given[name]!r}. Give numbers with commas between them."
            ) from None
        if name in ("leave", "back") and len(given[name]) == 1:
            (given[name],) = given[name]
    return given


def command(
    context: typer.Context,
    out: Annotated[Path, typer.Option(help="Folder for the CSV files.")] = Path("simulated"),
    years: Years = None,
    first_year: FirstYear = None,
    residents: Residents = None,
    transients: Transients = None,
    scale: Scale = None,
    survival: Survival = None,
    recruitment: Recruitment = None,
    detection: Detection = None,
    heterogeneity: Heterogeneity = None,
    spread: Spread = None,
    unsurveyed: Unsurveyed = None,
    intervals: Intervals = None,
    secondary: Secondary = None,
    death_recording: DeathRecording = None,
    removal: Removal = None,
    out_of_season: OutOfSeason = None,
    surveys: Surveys = None,
    visitors: Visitors = None,
    visit_years: VisitYears = None,
    visit_surveys: VisitSurveys = None,
    stay: Stay = None,
    false_ids: FalseIds = None,
    leave: Leave = None,
    back: Back = None,
    pod_size: PodSize = None,
    life_cycle: LifeCycle = None,
    reach: Reach = None,
    size: Size = None,
    sex: Sex = None,
    injury: Injury = None,
    schools: Schools = None,
    sites: Sites = None,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Simulate a sighting log, with the truth behind it.

    Without options, the study resembles the 19 years of Abaco dolphins in Fearnbach et al. (2012).
    """
    from resight import simulate

    options = design_options(context.params)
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
    if schools:
        reading += ["--groups", "school"]
    if sites:
        reading += ["--site-column", "site"]
    if out_of_season:
        reading += ["--season", "01-01:10-31"]
    if intervals:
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
