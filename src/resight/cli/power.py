"""``resight power``."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from resight._core.concerns import summarised
from resight._core.errors import InputError
from resight._core.files import staged_directory, write_csv
from resight.cli.common import Json, Options, Seed, finish, with_options
from resight.cli.simulate import DESIGN, design_options

if TYPE_CHECKING:
    from resight.studies import Power

# The keywords of resight.studies.power, besides those of the design.
_TRIAL: Options = {
    "decline": (float, "P", "Share lost over the study; 0 for false alarms.  [default: 0.3]"),
    "decline_years": (int, "N", "Years over which the decline is stated.  [default: --years]"),
    "survey_detection": (float, "P", "In place of --detection (0.3): the chance on one survey."),
    "studies": (int, "N", "How many studies to simulate and fit.  [default: 100]"),
    "certainty": (float, "P", "P(decline) that counts as detection.  [default: 0.95]"),
    "group": (str, "NAME", "all (the default), resident or transient."),
    "window": (
        tuple[int, int],
        "YEAR YEAR",
        "Years to compare.  [default: second, last but one; if robust, the ends]",
    ),
    "model": (str, "NAME", "A preset's name, or a TOML file.  [default: field]"),
    "chains": (int, "N", "Chains in each fit.  [default: 4]"),
    "draws": (int, "N", "Draws in each chain."),
    "tune": (int, "N", "Tuning steps in each chain."),
    "workers": (int, "N", "Local processes.  [default: one a core]"),
    "scheduler": (str, "ADDRESS", "Use this Dask scheduler's workers."),
}


@with_options("design", {**DESIGN, "years": (int, "N", "Years of the study.  [default: 10]")})
@with_options("trial", _TRIAL)
def command(
    *,
    trial: dict[str, Any],
    design: dict[str, Any],
    plans: Annotated[
        str | None,
        typer.Option(metavar="3x20,6x10", help="Compare these years x surveys a year."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="Folder for the tables and finished fits; give it again to resume."),
    ] = None,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Find how often a survey design would detect a decline.

    Simulates and fits many studies, and reports power, bias and coverage with their Monte Carlo
    error. Give --survival or --recruitment (0.055 by default); the other is solved to make the
    decline. Exits with status 3 if fewer than nine fits in ten converge.
    """
    options = {"years": 10, "seed": seed} | trial | design_options(design)
    if plans is not None:
        _compare(plans, options, out, as_json)
        return
    result = _run(options, out)
    text = repr(result)
    if out is not None:
        text += f"\nWrote power.csv and studies.csv into {out}."
    finish(text, _summary(result), as_json=as_json, converged=result.converged)


def _compare(plans: str, options: dict[str, Any], out: Path | None, as_json: bool) -> None:
    """Run each plan on a population that falls at the same yearly rate."""
    from resight.studies.performance import side_by_side

    if not re.fullmatch(r"\d{1,3}x\d{1,3}(,\d{1,3}x\d{1,3})*", plans := plans.replace(" ", "")):
        raise InputError(f"--plans is {plans!r}. Give years x surveys a year, as in 3x20,6x10.")
    if "survey_detection" not in options or options.keys() & {"surveys", "window"}:
        raise InputError(
            "--plans needs --survey-detection, so that more surveys find more animals. It sets "
            "each plan's surveys and window itself, so leave out --surveys and --window."
        )
    options["decline_years"] = options.get("decline_years") or options["years"]
    efforts = {name: tuple(map(int, name.split("x"))) for name in plans.split(",")}
    results = {}
    # The shortest is the likeliest to be refused, so it goes before any time is spent.
    for name in sorted(efforts, key=efforts.__getitem__):
        effort: dict[str, Any] = dict(zip(("years", "surveys"), efforts[name], strict=True))
        results[name] = _run(options | effort, out and out / name)
        options["seed"] = results[name].seed
    table = side_by_side(results)
    lines = [f"{name}: {result!r}\n" for name, result in results.items()]
    lines.append(table.to_string(index=False, float_format="{:.0%}".format))
    if out is not None:
        write_csv(table, out / "plans.csv")
        lines.append(f"Wrote plans.csv, and a folder for each plan, into {out}.")
    summaries = {name: _summary(result) for name, result in results.items()}
    finish("\n".join(lines), summaries, as_json=as_json, converged=bool(table["converged"].all()))


def _run(options: dict[str, Any], directory: Path | None) -> "Power":
    from resight.studies import power

    if directory is None:
        return power(**options)
    with staged_directory(directory, replacing=("power.csv", "studies.csv")) as stage:
        result = power(**options, directory=directory)
        write_csv(result.summary.reset_index(), stage / "power.csv")
        write_csv(result.studies, stage / "studies.csv")
    return result


def _summary(result: "Power") -> dict[Any, Any]:
    settings = ("decline", "window", "expected_change", "certainty", "group", "model", "design")
    return {
        **result.summary.to_dict("index"),
        **{name: getattr(result, name) for name in (*settings, "seed", "counts", "converged")},
        "simulated": True,
        **summarised(result.concerns),
    }
