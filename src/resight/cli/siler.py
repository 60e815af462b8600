"""``resight siler``: a life table and a Siler curve from ages at death."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from resight._core.concerns import NOT_CONVERGED, ranked, summarised
from resight._core.errors import InputError
from resight.cli.common import Json, Seed, finish

if TYPE_CHECKING:
    from resight.demography import GrowthCheck, SilerPosterior


def _named(help: str, metavar: str = "NAME") -> Any:
    return typer.Option(metavar=metavar, help=help)


def command(
    ages: Annotated[
        Path,
        typer.Argument(
            metavar="AGES", help="CSV, text or .xlsx: columns age,deaths, or a row for each animal."
        ),
    ],
    growth: Annotated[
        float | None,
        _named("ln(lambda) of the population the carcasses came from; default 0.", "R"),
    ] = None,
    fit: Annotated[
        Path | None, _named("Take the growth rate and its uncertainty from this fit.", "FIT")
    ] = None,
    group: Annotated[str | None, _named("Group of --fit, such as resident; default all.")] = None,
    sex: Annotated[str | None, _named("Use the animals of this sex alone.", "SEX")] = None,
    min_age: Annotated[int, _named("Leave out younger ages.", "AGE")] = 0,
    last_age: Annotated[
        int | None, _named("Last age class; default 39, or the oldest seen if more.", "AGE")
    ] = None,
    age_column: Annotated[str | None, _named("Column of ages in years.")] = None,
    count_column: Annotated[str | None, _named("Column of animals per row, or 'none'.")] = None,
    died_column: Annotated[str | None, _named("Column of 1 (died), 0 (alive), or 'none'.")] = None,
    entry_column: Annotated[str | None, _named("Column of ages first observed, or 'none'.")] = None,
    sex_column: Annotated[str | None, _named("Column of sexes.")] = None,
    where: Annotated[
        list[str] | None, _named("Keep only these rows. May be repeated.", "COLUMN=VALUE")
    ] = None,
    sheet: Annotated[str | None, _named("Sheet of a workbook, by name or number from 1.")] = None,
    encoding: Annotated[str | None, _named("Encoding of a text file, such as cp1250.")] = None,
    bayes: Annotated[
        bool, typer.Option(help="Also sample the posterior, for bands and a predictive check.")
    ] = True,
    draws: Annotated[
        int | None,
        _named("Draws in each of four chains; by default 1,000, or more if needed.", "N"),
    ] = None,
    tune: Annotated[int, typer.Option(min=10, help="Discarded draws in each chain.")] = 1000,
    target_accept: Annotated[
        float | None, _named("Nearer 1, the sampler takes smaller steps; default 0.95.", "P")
    ] = None,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Life table and Siler mortality curve from ages at death."""
    if growth is not None and fit is not None:
        raise InputError("Give --growth or --fit, not both: each sets the growth rate.")
    if group is not None and fit is None:
        raise InputError("--group chooses among the animals of a fit, so it needs --fit.")
    if fit is not None and not bayes:
        raise InputError("--no-bayes would lose the uncertainty of --fit. Leave out one of them.")

    import resight
    from resight import demography
    from resight.demography.siler.posterior import r_prior

    data = demography.read_ages(
        ages,
        where=where,
        age_column=age_column,
        count_column=count_column,
        died_column=died_column,
        entry_column=entry_column,
        sex_column=sex_column,
        sheet=sheet,
        encoding=encoding,
    )
    if sex is not None:
        data = data.select(sex=sex)
    rates = None if fit is None else resight.load(fit).vital_rates(group=group or "all")
    span: dict[str, Any] = {"min_age": min_age, "last_age": last_age}
    best = demography.fit_siler(data, r=r_prior(rates)[0] if rates else growth, **span)
    table = demography.life_table(data, min_age=min_age)
    posterior = None
    if bayes:
        span |= {"draws": draws, "tune": tune, "target_accept": target_accept, "seed": seed}
        posterior = demography.sample_siler(data, r=growth, rates=rates, **span)
    check = demography.check_growth(rates) if rates else None

    results: list[Any] = [part for part in (table, best, posterior) if part is not None]
    # Both curves may raise a concern, each with its own figure. The posterior's is kept.
    latest = {c.code: c for part in results for c in part.concerns}
    concerns = ranked(latest.values(), (c for c in best.concerns if c.code == NOT_CONVERGED))
    converged = best.converged and (posterior is None or posterior.converged)
    text = [repr(part).partition("\nWarning: ")[0] for part in results]
    if check:
        text.append(check.verdict)
    if concerns:
        text.append("\n".join(f"Warning: {concern}" for concern in concerns))
    summary = {
        "animals": data.animals,
        "deaths": table.deaths.sum(),
        "followed": data.followed,
        "r": best.r,
        "min_age": best.min_age,
        "last_age": best.last_age,
        "parameters": best.curve._asdict(),
        "log_likelihood": best.log_likelihood,
        "lx": best.lx,
        "qx": best.qx,
        "overall_mortality": table.mortality,
        "life_table": table.table().to_dict("records"),
        "posterior": posterior and _posterior_summary(posterior),
        "vital_rates": check and _rates_summary(check),
        "converged": converged,
        **summarised(concerns),
    }
    finish("\n\n".join(text), summary, as_json=as_json, converged=converged)


def _posterior_summary(posterior: SilerPosterior) -> dict[str, Any]:
    from resight._core.intervals import estimate, summarise

    years_left = estimate(posterior.life_expectancy(posterior.min_age))
    return {
        "lx": summarise(posterior.lx),
        "qx": summarise(posterior.qx),
        "r": None if posterior.r is None else estimate(posterior.r),
        "life_expectancy": {"age": posterior.min_age, **years_left},
        "p_value": posterior.check.p_value,
        "rhat_max": posterior.rhat_max,
        "ess_min": posterior.ess_min,
        "divergences": posterior.divergences,
        "seed": posterior.seed,
    }


def _rates_summary(check: GrowthCheck) -> dict[str, Any]:
    import numpy as np

    from resight._core.intervals import estimate

    return {
        "group": check.rates.group,
        "r": estimate(np.log(check.rates.growth)),
        "survival_is_apparent": True,
        "p_exceeds_births": check.p_exceeds,
        "converged": check.rates.converged,
        "simulated": check.rates.simulated,
    }
