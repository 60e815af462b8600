"""``resight report``: the report of a results folder, made again from its files."""

from __future__ import annotations

import json
import math
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from resight._core.errors import InputError
from resight.cli.common import Json, finish

if TYPE_CHECKING:
    from resight import Fit, Projection
    from resight.viability.limits import PotentialRemoval


def command(
    directory: Annotated[
        Path,
        typer.Argument(
            metavar="DIR",
            help="The folder that holds fit.nc and, if there is one, projection.json.",
            show_default=False,
        ),
    ],
    others: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[OTHER]...",
            help="Other fits of the same data, or their folders, to compare it with.",
            show_default=False,
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Write DIR/report.html: one page to send on, which works offline, on a phone and in print."""
    if not directory.is_dir():
        raise InputError(
            f"{directory} is not a folder. Give the folder that 'resight run' or 'resight fit' "
            "wrote its results into."
        )
    import resight
    from resight.cli.brief import in_brief
    from resight.report import write_report
    from resight.report.answers import answers
    from resight.report.words import why_not_projected

    fit, path = resight.load(directory), directory / "report.html"
    projections = _read_projections(directory / "projection.json", fit)
    pbr = None if projections else _read_pbr(directory / "summary.json", fit)
    write_report([fit, *map(resight.load, others or ())], path, projections=projections, pbr=pbr)

    found = answers(fit, fit.summary(), projections, pbr)
    converged = fit.diagnose().converged and all(each.converged for each in projections)
    lines = [in_brief(fit, projections, pbr), "", f"Wrote {path}"]
    if not projections:
        lines.append(
            why_not_projected(fit.histories)
            or f"For the outlook, first run: resight project {directory} --out {directory}"
        )
    result = {
        "report": path,
        "converged": converged,
        "verdict": fit.verdict,
        "simulated": fit.histories.simulated,
        "scenarios": [each.name for each in projections],
        "answers": [asdict(answer) for answer in found],
    }
    finish("\n".join(lines), result, as_json=as_json, converged=converged)


def _read_pbr(path: Path, fit: Fit) -> PotentialRemoval | None:
    """The PBR that ``run`` gave for this fit, if the study was too short to project."""
    from resight.viability.limits import PotentialRemoval

    with suppress(OSError, ValueError, LookupError, TypeError):
        saved = json.loads(path.read_text(encoding="utf-8"))
        if saved["not_projected"] and saved["abundance"] == fit.summary()["abundance"]:
            return PotentialRemoval(**saved["pbr"])
    return None


def _read_projections(path: Path, fit: Fit) -> list[Projection]:
    from resight import Projection
    from resight.report.words import why_not_projected

    if not path.exists():
        return []
    remedy = f"Run 'resight project {path.parent} --out {path.parent}' again, or delete the file."
    if why_not_projected(fit.histories):
        remedy = "Delete the file: this fit has too few occasions to project."
    try:
        saved = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} ({error}). {remedy}") from None
    if not isinstance(saved, list):
        raise InputError(f"{path} is not a list of projections. {remedy}")
    try:
        projections = [Projection.from_dict(each) for each in saved]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for projection in projections:
        if not _comes_from(projection, fit):
            raise InputError(
                f"The scenario '{projection.name}' in {path} was projected from another fit than "
                f"the one beside it. {remedy}"
            )
    return projections


def _comes_from(projection: Projection, fit: Fit) -> bool:
    """False for a projection left behind by an earlier fit."""
    from resight.viability.draws import means

    summary = projection.summary()
    if summary["group"] is None:  # the scenario states all its own rates
        return True
    try:
        rates = fit.vital_rates(group=summary["group"], window=summary["scenario"].get("window"))
    except InputError:
        return False
    saved = summary.get("rates_mean") or {}
    return all(math.isclose(saved.get(name, -1), mean) for name, mean in means(rates).items())
