"""``resight calving``: the calving interval and the age at first birth."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from resight._core.files import staged_directory, to_json, write_csv, write_text
from resight.cli.common import Json, Seed, finish
from resight.cli.modelling import LastAge, Out, _option
from resight.cli.reading import DataFiles, with_reading_options

if TYPE_CHECKING:
    from resight import CalvingFit


@with_reading_options
def command(
    data: DataFiles,
    *,
    last_age: LastAge = None,
    out: Out = Path("results"),
    as_json: Json = False,
    seed: Seed = None,
    draws: Annotated[int | None, _option("N", "Draws per chain; by default as needed.")] = None,
    target_accept: Annotated[float | None, _option("P", "Higher takes smaller steps.")] = None,
    cores: Annotated[int | None, typer.Option(metavar="N", help="Chains at once.")] = None,
    reading: dict[str, Any],
) -> None:
    """Estimate the calving interval and the age at first birth, and save the fit."""
    import resight
    from resight.reproduction.results import FILE_NAME

    finished: dict[str, Any] = {}
    with staged_directory(
        out, replacing=("calving.*", "calving_by_*.csv"), finished=finished
    ) as stage:
        fit = finished[FILE_NAME] = resight.calving(
            resight.read(data or [], **reading),
            last_age=last_age,
            seed=seed,
            draws=draws,
            target_accept=target_accept,
            cores=cores,
        )
        summary = write_calving(fit, stage)
    text = f"{fit}\n\nWrote {FILE_NAME}, calving.json, calving.png and calving_by_*.csv to {out}"
    finish(text, summary, as_json=as_json, converged=summary["converged"])


def write_calving(fit: "CalvingFit", stage: Path) -> dict[str, Any]:
    """Write the fit, its summary, tables and figure, and return the summary."""
    import pandas as pd

    from resight.plots.calving import overview
    from resight.reproduction.results import FILE_NAME, TABLES

    summary = fit.summary()
    fit.save(stage / FILE_NAME)
    write_text(to_json(summary) + "\n", stage / "calving.json")
    for by in TABLES:  # an empty table too, so that none is left from an earlier run
        table = pd.DataFrame(summary[f"by_{by}"] or {by: []})
        write_csv(table.round(6), stage / f"calving_by_{by}.csv")
    overview(fit).savefig(stage / "calving.png", dpi=120)
    return summary
