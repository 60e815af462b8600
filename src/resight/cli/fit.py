"""``resight fit``: the fit alone, without a projection or a report."""

import textwrap
from pathlib import Path
from typing import Any

from resight._core.files import staged_directory
from resight.cli.common import Json, Seed, Verbose, finish, warn_of_stale
from resight.cli.modelling import (
    FIT_FILES,
    Out,
    fit_data,
    saving,
    warn_of_leftovers,
    with_fitting_options,
    write_summary,
    write_tables,
)
from resight.cli.reading import DataFiles, with_reading_options


@with_reading_options
@with_fitting_options
def command(
    data: DataFiles,
    *,
    out: Out = Path("results"),
    seed: Seed = None,
    verbose: Verbose = False,
    as_json: Json = False,
    fitting: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Estimate abundance, survival and recruitment, and save the fit."""
    import resight
    from resight.inference.progress import reporting

    finished: dict[str, Any] = {}
    with staged_directory(out, replacing=FIT_FILES, finished=finished) as stage:
        fit = finished["fit.nc"] = fit_data(resight.read(data or [], **reading), seed, fitting)
        with reporting(True) as reporter, saving(fit, stage):
            reporter.stage("Saving")
            summary = fit.summary()
            files = write_tables(fit, stage)
            write_summary(summary, stage)
    warn_of_leftovers(out, fit, files)
    warn_of_stale(out, ("projection.csv", "projection.json", "report.html"))
    from resight.cli.brief import in_brief

    wrote = textwrap.fill(f"Wrote {', '.join(files)} and summary.json to", 100)
    text = f"{fit if verbose else in_brief(fit)}\n\n{wrote} {out}"
    finish(text, summary, as_json=as_json, converged=summary["converged"])
