"""``resight compare``: which model predicts the same data best."""

import textwrap
from typing import Annotated

import typer

from resight._core.formats import banners
from resight.cli.common import Json, finish


def command(
    fits: Annotated[
        list[str], typer.Argument(metavar="FIT...", help="Two or more fit.nc, or their folders.")
    ],
    as_json: Json = False,
) -> None:
    """Rank fits of the same data by leave-one-out cross-validation.

    elpd_diff is the best elpd less each fit's own, so it has the opposite sign to ArviZ's.
    """
    import resight

    table = resight.compare(fits)
    shown = table[["name", "model", "elpd", "elpd_diff", "dse", "p_loo", "pe", "verdict"]]
    best, second = table.iloc[0], table.iloc[1]
    verdict = (
        f"{best['name']} predicts best, by more than two standard errors."
        if second["elpd_diff"] > 2 * second["dse"]
        else f"{best['name']} and {second['name']} are within two standard errors of each other."
    )
    lines = banners(simulated=best["simulated"])
    lines += [shown.to_string(index=False, float_format="{:.1f}".format), "", verdict]
    lines.append("Higher elpd is better, and lower pe (predictive error).")
    lines.append(
        "elpd_diff is how far a fit falls behind the best: positive, where ArviZ's is negative."
    )
    rows = table.to_dict("records")
    lines += [
        textwrap.fill(f"Warning: {text}", 100) for text in dict.fromkeys(table["warning"]) if text
    ]
    converged = bool(table["converged"].all())
    finish("\n".join(lines), rows, as_json=as_json, converged=converged)
