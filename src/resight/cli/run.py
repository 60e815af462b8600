"""``resight run``: from records to a projection and a report."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from resight._core.errors import InputError
from resight._core.files import staged_directory
from resight.cli.calving import write_calving
from resight.cli.common import Json, finish
from resight.cli.modelling import (
    LastAge,
    Out,
    fit_data,
    warn_of_leftovers,
    with_fitting_options,
    write_fit,
    write_summary,
)
from resight.cli.project import project_scenarios, wants_calving, write_projections
from resight.cli.reading import DataFiles, with_reading_options
from resight.inference.idle import import_later

if TYPE_CHECKING:
    from resight import CalvingFit, Fit, Projection


@with_reading_options
@with_fitting_options
def command(
    data: DataFiles = None,
    *,
    out: Out = Path("results"),
    scenario: Annotated[
        str | None, typer.Option(metavar="FILE", help="Scenario file; by default 60 years as now.")
    ] = None,
    last_age: LastAge = None,
    as_json: Json = False,
    fitting: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Read, fit, check, project and report. Without DATA, on the simulated example."""
    from resight.inference.progress import reporting
    from resight.simulation.bundled import EXAMPLE_LOG

    cycle, calving = wants_calving(scenario), None
    if last_age is not None and not cycle:
        raise InputError("--last-age is for a life cycle. Add --scenario life-cycle.")
    import_later("resight.report.page")
    with staged_directory(out) as stage:
        if cycle:
            fit, calving = _fit_both(data or [EXAMPLE_LOG], reading, fitting, last_age)
        else:
            fit = fit_data(data or [EXAMPLE_LOG], reading, **fitting)

        from resight.report import write_report
        from resight.report.words import why_not_projected
        from resight.viability.display import side_by_side

        obstacle, summary = why_not_projected(fit.histories), fit.summary()
        with reporting(True) as reporter:
            write_fit(fit, summary, stage)
            reporter.stage("Projecting")
            projections = [] if obstacle else _project(fit, calving, scenario, out)
            summary["not_projected"] = obstacle
            summary["projections"] = [projection.summary() for projection in projections]
            if calving:
                summary["calving"] = write_calving(calving, stage)
            write_summary(summary, stage)
            if projections:
                write_projections(projections, stage)
            reporter.stage("Saving, and writing the report")
            write_report(fit, stage / "report.html", projections=projections)
    converged = summary["converged"] and all(projection.converged for projection in projections)
    warn_of_leftovers(out, summary, *("projection.csv", "projection.json") * (not projections))
    if obstacle:
        risk = textwrap.fill(obstacle + " The scenario was not used." * bool(scenario), 100)
    else:
        risk = side_by_side(summary["projections"], summary["warnings"])
    text = (
        f"{fit}\n\n{risk}\n\n"
        f"Results are in {out}. Open {out / 'report.html'} for figures and assumptions."
    )
    finish(text, summary, as_json=as_json, converged=converged)


def _fit_both(
    data: list[Path], reading: dict[str, Any], fitting: dict[str, Any], last_age: int | None
) -> tuple["Fit", "CalvingFit"]:
    """Fit survival by age and then calving, having first refused data that cannot give both."""
    import resight
    from resight.reproduction.females import follow
    from resight.reproduction.joining import require_ages

    require_ages(resight.ModelSpec.read(fitting["model"]))
    histories = resight.read(data, **reading)
    follow(histories, last_age)
    fit = fit_data(histories, reading, **fitting)
    sampling = {key: fitting[key] for key in ("chains", "draws", "tune", "target_accept", "cores")}
    return fit, resight.calving(histories, last_age=last_age, seed=fit.seed, **sampling)


def _project(
    fit: "Fit", calving: "CalvingFit | None", scenario: str | None, out: Path
) -> list["Projection"]:
    """Project; if the scenario turns out not to suit the fit, keep the fit and say where."""
    try:
        return project_scenarios(fit, scenario, calving=calving, seed=fit.seed)
    except InputError as error:
        kept, births = (out / f"unprojected-{fit.seed}{end}.nc" for end in ("", "-calving"))
        fit.save(kept)
        advice = f"The fit is kept as {kept}; 'resight project' takes it without refitting"
        if calving:
            calving.save(births)
            advice += f", with --calving {births}"
        raise InputError(f"{error}\n{advice}.") from None
