"""``resight project``: the risk of decline, from a saved fit, a table of draws or a scenario."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from resight._core.errors import InputError
from resight._core.files import PathLike, staged_directory, to_json, write_csv, write_text
from resight.cli.common import Json, Seed, finish, warn_of_stale

if TYPE_CHECKING:
    from resight import CalvingFit, Fit, Projection, VitalRates
    from resight.viability.limits import PotentialRemoval
    from resight.viability.setup import ScenarioLike, Source

_TABLES = (".csv", ".tsv", ".txt", ".xlsx")

Pbr = Annotated[
    float | None,
    typer.Option(
        metavar="RECOVERY_FACTOR",
        help="Give Potential Biological Removal: 0.1 if endangered, 0.5 if unknown, 1 if secure.",
    ),
]
Takes = Annotated[
    float | None, typer.Option(metavar="N", help="Animals killed a year, to set against PBR.")
]


def command(
    fit: Annotated[
        Path | None,
        typer.Argument(
            help="A fit.nc, the folder that holds it, or a table of draws made elsewhere. "
            "Not needed if the scenario states all its own rates.",
            show_default=False,
        ),
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A scenario file, or a shipped one such as fruet2021."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write projection.csv and projection.json here."),
    ] = None,
    group: Annotated[
        str | None, typer.Option(help="all, resident or transient; replaces the scenario's.")
    ] = None,
    years: Annotated[int | None, typer.Option(help="Years ahead; replaces the scenario's.")] = None,
    runs: Annotated[int | None, typer.Option(help="Trajectories; replaces the scenario's.")] = None,
    pbr: Pbr = None,
    takes: Takes = None,
    calving: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A life cycle's calving fit, if not the one beside FIT."),
    ] = None,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Give the outlook for ten years, or the risks under one or more scenarios."""
    from resight.viability.display import side_by_side

    if fit is None and scenario is None:
        raise InputError(
            "There is nothing to project. Give a fit (resight project results), or a scenario "
            "with its own rates (resight project --scenario fruet2021)."
        )
    projections = project_scenarios(
        None if fit is None else _open(fit),
        scenario,
        calving=_open_calving(calving, fit, scenario),
        seed=seed,
        group=group,
        years=years,
        runs=runs,
        pbr=pbr,
        takes=takes,
    )
    summaries = [projection.summary() for projection in projections]
    text = f"{side_by_side(summaries)}\nSeed: {summaries[0]['seed']}"
    if out is not None:
        with staged_directory(out) as stage:
            write_projections(projections, stage)
        warn_of_stale(out, ("report.html",))
        text += f"\nWrote projection.csv and projection.json to {out}"
    converged = all(projection.converged for projection in projections)
    finish(text, summaries, as_json=as_json, converged=converged)


def project_scenarios(
    fit: Fit | VitalRates | None,
    scenario: ScenarioLike,
    *,
    seed: int | None,
    calving: CalvingFit | None = None,
    group: str | None = None,
    years: int | None = None,
    runs: int | None = None,
    pbr: float | None = None,
    takes: float | None = None,
) -> list[Projection]:
    """Project every scenario of a file, or the default one. They share a seed, to compare well."""
    import resight
    from resight._core.seeds import resolve_seed
    from resight.viability import project, read_scenarios
    from resight.viability.setup import resolve

    @cache
    def rates_of(group: str | None, window: Any, cycle: bool) -> Source:
        if fit is None or isinstance(fit, resight.VitalRates):
            return fit
        if cycle and calving:
            return resight.life_cycle(fit, calving, group=group or "all")
        return fit.vital_rates(group=group or "all", window=window)

    found: Sequence[ScenarioLike] = (
        read_scenarios(scenario) if isinstance(scenario, str | os.PathLike) else [scenario]
    )
    rule = removal_rule(pbr, takes)
    if rule and scenario is None and group is None and "total" in getattr(fit, "groups", ()):
        group = "total"  # a limit on takes is of all animals, marked or not
    if calving and isinstance(scenario, dict) and not {"stages", "ages"} & set(scenario):
        found = [{"life_cycle": {}} | scenario]
    scenarios = [resolve(each, group=group, years=years, runs=runs) for each in found]
    for k, each in enumerate(scenarios):
        if rule and (each.pbr or k == 0):
            scenarios[k] = resolve(each, pbr=dict(each.pbr or {}) | rule)
    seed = resolve_seed(seed)
    # Every group and window is tried before the first projection takes any time.
    rates = [rates_of(each.group, each.window, bool(each.life_cycle)) for each in scenarios]
    return [project(r, scenario=s, seed=seed) for r, s in zip(rates, scenarios, strict=True)]


def removal_rule(pbr: float | None, takes: float | None) -> dict[str, float]:
    """What ``--pbr`` and ``--takes`` set, once checked: call it before a long fit."""
    from resight._core.arguments import number

    rule = {} if pbr is None else {"recovery_factor": number("--pbr", pbr, 0.1, 1)}
    return rule | ({} if takes is None else {"takes": number("--takes", takes, 0, 10**8)})


def pbr_of_fit(fit: Fit, rule: dict[str, Any]) -> PotentialRemoval:
    """PBR needs only abundance, so a study that is too short to project still has one."""
    from resight.viability.limits import pbr

    group = "total" if "total" in fit.groups else "all"
    draws = fit.idata["posterior"].dataset["abundance"].sel(group=group)
    return replace(
        pbr(draws.values[..., fit.histories.surveyed][..., -1].ravel(), **rule),
        occasion=fit.summary()["abundance"]["occasion"],
        group=group,
        includes_unmarked=group == "total",
        converged=fit.diagnose().converged,
        simulated=fit.histories.simulated,
    )


def write_projections(projections: Sequence[Projection], directory: Path) -> None:
    """Write projection.csv, and projection.json: a list for ``Projection.from_dict``."""
    import pandas as pd

    table = pd.concat([projection.table() for projection in projections], ignore_index=True)
    write_csv(table.round(6), directory / "projection.csv")
    saved = [projection.to_dict() for projection in projections]
    write_text(to_json(saved), directory / "projection.json")


def wants_calving(scenario: PathLike | None) -> bool:
    """Whether a scenario file has a life cycle. Any fault in the file is raised."""
    from resight.viability import read_scenarios

    return scenario is not None and any(each.life_cycle for each in read_scenarios(scenario))


def _open_calving(path: Path | None, fit: Path | None, scenario: str | None) -> CalvingFit | None:
    if not wants_calving(scenario):
        if path is not None:
            raise InputError("--calving is for a life cycle. Add --scenario life-cycle.")
        return None
    if fit is None or fit.suffix.lower() in _TABLES:
        return None  # the projection then says what it needs
    from resight.reproduction.results import FILE_NAME, CalvingFit

    folder = fit if fit.is_dir() else fit.parent
    if path is None and not (folder / FILE_NAME).exists():
        raise InputError(
            f"A life cycle needs a calving fit, and {folder} has no {FILE_NAME}. Run 'resight "
            f"calving' on the same data with --out {folder}, or name one with --calving."
        )
    return CalvingFit.load(path or folder)


def _open(path: Path) -> Fit | VitalRates:
    import resight

    if path.suffix.lower() in _TABLES and not path.is_dir():
        return resight.VitalRates.from_table(path)
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path} looks like a scenario, not a fit. Use --scenario {path}.")
    return resight.load(path)
