"""``resight run``: from records to a projection and a report."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from resight._core.errors import InputError
from resight._core.files import staged_directory
from resight.cli.calving import write_calving
from resight.cli.common import Json, Seed, Verbose, finish
from resight.cli.modelling import (
    CALVING_FILES,
    FIT_FILES,
    LastAge,
    Out,
    fit_data,
    saving,
    warn_of_leftovers,
    with_fitting_options,
    write_summary,
    write_tables,
)
from resight.cli.project import (
    Pbr,
    Takes,
    pbr_of_fit,
    project_scenarios,
    removal_rule,
    wants_calving,
    write_projections,
)
from resight.cli.reading import DataFiles, with_reading_options

if TYPE_CHECKING:
    from resight import Histories, Projection

_PROJECTION_FILES = ("projection.csv", "projection.json")
_SAMPLING = ("chains", "draws", "tune", "target_accept", "cores")


@with_reading_options
@with_fitting_options
def command(
    data: DataFiles = None,
    *,
    out: Out = Path("results"),
    scenario: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A scenario file, for more than the ten-year outlook."),
    ] = None,
    pbr: Pbr = None,
    takes: Takes = None,
    last_age: LastAge = None,
    seed: Seed = None,
    verbose: Verbose = False,
    as_json: Json = False,
    fitting: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Read, fit, check, project and report. Without DATA, on the simulated example."""
    import resight
    from resight.inference.progress import reporting
    from resight.simulation.bundled import EXAMPLE_LOG

    cycle, calving = wants_calving(scenario), None
    if last_age is not None and not cycle:
        raise InputError("--last-age is for a life cycle. Add --scenario life-cycle.")
    rule = removal_rule(pbr, takes)
    names = [*FIT_FILES, *_PROJECTION_FILES, "report.html", *CALVING_FILES * cycle]
    finished: dict[str, Any] = {}
    with staged_directory(out, replacing=names, finished=finished) as stage:
        histories = resight.read(data or [EXAMPLE_LOG], **reading)
        if cycle:
            _require_life_cycle(histories, fitting.get("model", "field"), last_age)
        fit = finished["fit.nc"] = fit_data(histories, seed, fitting)
        if cycle:
            sampling = {key: fitting[key] for key in _SAMPLING if key in fitting}
            calving = resight.calving(histories, last_age=last_age, seed=fit.seed, **sampling)
            finished["calving.nc"] = calving

        from resight.cli.brief import in_brief
        from resight.report import write_report
        from resight.report.answers import limit_of
        from resight.report.words import why_not_projected
        from resight.viability.display import side_by_side

        obstacle, summary, projections = why_not_projected(histories), fit.summary(), []
        with reporting(True) as reporter, saving(fit, stage):
            if not obstacle:
                reporter.stage("Projecting")
                projections = project_scenarios(
                    fit, scenario, calving=calving, seed=fit.seed, pbr=pbr, takes=takes
                )
                write_projections(projections, stage)
            removal = pbr_of_fit(fit, rule) if rule and obstacle else None
            summary["pbr"] = limit_of(projections, removal)
            summary["not_projected"] = obstacle
            summary["projections"] = [projection.summary() for projection in projections]
            if calving:
                summary["calving"] = write_calving(calving, stage)
            write_summary(summary, stage)
            reporter.stage("Saving, and writing the report")
            files = write_tables(fit, stage, **_sheets(projections, summary.get("calving", {})))
            write_report(fit, stage / "report.html", projections=projections, pbr=removal)
    warn_of_leftovers(out, fit, files, *_PROJECTION_FILES * (not projections))
    parts = [str(fit) if verbose else in_brief(fit, projections, removal)]
    if obstacle:
        unused = " The scenario was not used." * bool(scenario)
        parts.append(textwrap.fill(obstacle + unused, 100))
        parts += [str(removal)] * bool(verbose and removal)
    elif verbose:
        parts.append(side_by_side(summary["projections"], summary["warnings"]))
    parts.append(f"Open {out / 'report.html'} for figures and assumptions. Tables are beside it.")
    converged = summary["converged"] and all(projection.converged for projection in projections)
    finish("\n\n".join(parts), summary, as_json=as_json, converged=converged)


def _sheets(projections: list["Projection"], calving: dict[str, Any]) -> dict[str, Any]:
    """The workbook's tables that are not the fit's."""
    import pandas as pd

    sheets = {f"calving_{k}": pd.DataFrame(v) for k, v in calving.items() if k.startswith("by_")}
    if projections:
        sheets["projection"] = pd.concat([projection.table() for projection in projections])
    return {name: table for name, table in sheets.items() if len(table)}


def _require_life_cycle(histories: "Histories", model: str, last_age: int | None) -> None:
    """Refuse, before sampling, what cannot give both survival by age and calving."""
    import resight
    from resight.reproduction.females import follow
    from resight.reproduction.joining import require_ages

    require_ages(resight.ModelSpec.read(model))
    follow(histories, last_age)
