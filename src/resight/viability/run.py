"""Projecting a population, and searching for the bycatch that it can bear."""

import warnings
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from resight._core.concerns import NOT_CONVERGED, Concern, announce, ranked, summarised
from resight._core.formats import is_year, percent
from resight._core.intervals import summarise
from resight.demography.cycle import LifeCycleDraws
from resight.demography.siler.draws import SilerDraws
from resight.viability import iucn
from resight.viability.draws import changed_growth, later_window, means
from resight.viability.limits import BycatchLimit, scenario_pbr, search_bycatch
from resight.viability.models.dynamics import FEW_RUNS, Trajectories, in_runs, simulate
from resight.viability.projection import Projection
from resight.viability.risk import (
    OUTLOOK_YEARS,
    monte_carlo_error,
    outcomes,
    outlook,
    quasi_extinct,
)
from resight.viability.scenarios import Removal, Selection
from resight.viability.setup import ScenarioLike, Setup, Source, prepare

_FEW_DRAWS = 100


def project(
    rates: Source = None,
    *,
    scenario: ScenarioLike = None,
    years: int | None = None,
    runs: int | None = None,
    seed: int | None = None,
) -> Projection:
    """Project a population, with one joint draw of its rates behind each trajectory.

    Parameters
    ----------
    rates
        `VitalRates`, as from ``fit.vital_rates()``. Siler draws, as from
        ``demography.sample_siler`` or ``demography.borrow_siler``, give a projection by age, and
        so does the result of `life_cycle`. None suits a scenario that states all its own rates.
    scenario
        A `Scenario`, a dict of its settings, or the path or shipped name of a file with one
        scenario. By default the rates carry on unchanged, in a population without structure.
    years, runs
        Replace the scenario's, which are 60 and 10,000 unless it says otherwise. With neither
        a scenario nor ``years``, the result prints its first ten years alone. The IUCN criteria
        have their own spans, for which 4,000 runs go on to 100 years.
    seed
        The same seed gives the same result. A fresh one is recorded in the summary.

    Warns
    -----
    ConvergenceWarning
        If a fit behind the rates did not converge.
    ModelWarning
        If rates had to be held at a bound, or a setting understates the risk.

    Examples
    --------
    >>> risk = project(fit.vital_rates(), scenario={"removals": [{"number": 1}]}, seed=1)
    >>> risk.summary()["p_decline"]
    """
    setup = prepare(rates, scenario, seed, years=years, runs=runs)
    projection = _run(setup, _later_years(setup, rates))
    announce(_news(projection.concerns, setup))
    return projection


def _run(setup: Setup, later: Projection | None = None) -> Projection:
    trajectories = simulate(setup.population, setup.scenario, setup.seed, least_years=iucn.LONGEST)
    table = _table(setup, trajectories)
    summary = _summary(setup, trajectories, table) | {"later_years": later and later.summary()}
    return Projection(setup.population.r, trajectories.animals, summary, table, later)


def _later_years(setup: Setup, source: Source) -> Projection | None:
    """The scenario again from the study's later half, if growth changed and it bears on the runs.

    Siler draws that the user made are tied to the years behind them, so they get only the warning.
    """
    if isinstance(source, SilerDraws) or not setup.rates or not changed_growth(setup.rates):
        return None
    if isinstance(source, LifeCycleDraws) and source._births_by_year is None:
        return None
    name, window = f"{setup.scenario.name}, later years", later_window(setup.rates)
    with warnings.catch_warnings(action="ignore"):  # its summary keeps them
        about = "The same, at the rates of {} to {}.".format(*window)
        later = prepare(
            source, setup.scenario, setup.seed, name=name, description=about, window=window
        )
    same = np.array_equal(later.population.r, setup.population.r)
    return None if same else _run(replace(later, asked=setup.asked))


def bycatch_limit(
    rates: Source = None,
    *,
    scenario: ScenarioLike = None,
    years: int | None = None,
    runs: int | None = None,
    seed: int | None = None,
) -> BycatchLimit:
    """The largest additional yearly bycatch at which a scenario still meets its goal.

    The arguments and warnings are those of `project`. The scenario's ``goal`` says what must hold,
    and its ``bycatch_limit`` table which animals are caught. The bycatch comes on top of its
    removals and of the deaths that estimated survival already includes.
    """
    setup = prepare(rates, scenario, seed, years=years, runs=runs)
    concerns = _concerns(setup, simulate(setup.population, setup.scenario, setup.seed))
    announce(_news(concerns, setup))
    simulated = bool(setup.rates and setup.rates.simulated)
    return BycatchLimit(setup.scenario.name, setup.converged, simulated, _search(setup), concerns)


def _search(setup: Setup) -> dict[str, Any]:
    scenario, population = setup.scenario, setup.population
    caught = dict(scenario.bycatch_limit or Selection())

    @cache
    def risks_at(number: float) -> dict[str, float]:
        extra = [Removal(number=number, **caught)] if number else []
        events = outcomes(simulate(population, scenario, setup.seed, extra).animals, scenario)
        return {
            "p_goal": float(events["p_goal"].mean()),
            "p_goal_mc_error": float(monte_carlo_error(events["p_goal"], setup.draw)),
            "p_decline": float(events["p_decline"].mean()),
            "p_quasi_extinction": float(events["p_quasi_extinction"].mean()),
        }

    animals = float(np.median(population.start.sum(axis=0))) / population.female_share
    found = search_bycatch(risks_at, scenario.goal, scenario.years, animals)
    return {**found, "seed": setup.seed}


def _news(concerns: tuple[Concern, ...], setup: Setup) -> list[Concern]:
    """Those to warn of. The fits have warned of their own, but a failure bears repeating."""
    old = {concern.code for concern in setup.concerns} - {NOT_CONVERGED}
    return [concern for concern in concerns if concern.code not in old]


def _concerns(setup: Setup, runs: Trajectories) -> tuple[Concern, ...]:
    """Those of the fits, of the model, and of the runs as far as they are shown."""
    scenario, rates, start = setup.scenario, setup.rates, runs.animals[:, 0]
    marked, draws = setup.population.marked, len(rates.survival) if rates else _FEW_DRAWS
    found = [*setup.population.concerns, *(changed_growth(rates) if rates else ())]

    def add(code: str, text: str, remedy: str = "") -> None:
        found.append(Concern(code, "moderate", ("projection",), text, remedy))

    if scenario.variation.redraw_yearly:
        add(
            "redrawn_yearly",
            "Uncertain rates are redrawn every year, which averages their uncertainty away.",
            "Use this to compare with published results, not for decisions.",
        )
    if draws < _FEW_DRAWS:
        add("few_draws", f"With only {draws} draw(s), the rates' uncertainty is barely shown.")
    if rates and rates.group == "total" and marked is not None and not marked.all():
        add(
            "young_counted_twice",
            "Young animals are added to the group 'total', and so counted twice if its marked "
            "share already counted them.",
            "If it did, mark every stage, or set marked_from = 0.",
        )
    found += in_runs(
        "empty_start",
        np.mean(start == 0),
        "there are no animals at the start, which counts as their loss.",
    )
    if setup.asked["years"] and (share := np.mean(start <= scenario.quasi_extinction)) > FEW_RUNS:
        found += in_runs(
            "starts_quasi_extinct",
            share,
            f"the start is at or below the quasi-extinction threshold of "
            f"{scenario.quasi_extinction:g} animals.",
            "Set quasi_extinction to suit this population.",
        )
    if setup.asked["goal"] and scenario.ceiling:
        found += in_runs(
            "goal_above_ceiling",
            np.mean(start * scenario.goal.ratio > scenario.ceiling),
            f"the ceiling of {scenario.ceiling:g} animals puts the goal out of reach.",
        )
    found += in_runs(
        "runaway_growth",
        np.mean(runs.held_from <= (scenario.years if setup.asked["years"] else OUTLOOK_YEARS)),
        "numbers grew past 500 million, and were held there.",
        "Set a ceiling, or project fewer years.",
    )
    return ranked(setup.concerns, found)


def _start_year(setup: Setup) -> int | None:
    return int(setup.rates.start) if setup.rates and is_year(setup.rates.start) else None


def _table(setup: Setup, trajectories: Trajectories) -> pd.DataFrame:
    scenario = setup.scenario
    animals = summarise(trajectories.animals, percentiles=True)
    lost = quasi_extinct(trajectories.animals, scenario)
    columns = {
        "scenario": scenario.name,
        "year": (_start_year(setup) or 0) + np.arange(scenario.years + 1),
        **animals,
        "p_quasi_extinction": lost.mean(axis=0),
        "p_quasi_extinction_mc_error": monte_carlo_error(lost, setup.draw),
    }
    if setup.population.model != "unstructured":
        females = setup.population.female_share
        columns |= {f"females_{name}": values * females for name, values in animals.items()}
    if trajectories.marked is not None:
        marked = summarise(trajectories.marked * scenario.marked_share, percentiles=True)
        columns |= {f"marked_{name}": values for name, values in marked.items()}
    return pd.DataFrame(columns).assign(
        survival_type="apparent" if _apparent(setup) else "as given",
        converged=setup.converged,
        simulated=bool(setup.rates and setup.rates.simulated),
    )


def _summary(setup: Setup, trajectories: Trajectories, table: pd.DataFrame) -> dict[str, Any]:
    scenario, population, rates = setup.scenario, setup.population, setup.rates
    events = outcomes(trajectories.animals, scenario)
    risks = {name: float(happened.mean()) for name, happened in events.items()}
    ends = table[["median", "lower95", "upper95", "lower75", "upper75"]].iloc[[0, -1]]
    initial, final = ends.to_dict("records")
    lower, upper = np.percentile(population.r, [2.5, 97.5]).tolist()
    removal = scenario.pbr and rates and scenario_pbr(rates, scenario.pbr, scenario.marked_share)
    elasticities = population.elasticities()
    criteria = iucn.assess(setup, trajectories, elasticities)
    on_red_list = iucn.concerns(criteria, shown=setup.asked["red_list"])
    return {
        "name": scenario.name,
        "description": scenario.description,
        "model": population.model,
        "group": rates.group if rates else None,
        "rates_mean": means(rates) if rates else None,
        "converged": setup.converged,
        "simulated": bool(rates and rates.simulated),
        "apparent_survival": _apparent(setup),
        "years": scenario.years,
        "dated": _start_year(setup) is not None,
        "first_year": int(table["year"].iloc[0]),
        "last_year": int(table["year"].iloc[-1]),
        "runs": scenario.runs,
        "seed": setup.seed,
        "r_mean": float(population.r.mean()),
        "r_lower95": lower,
        "r_upper95": upper,
        **risks,
        "mc_error": {
            name: float(monte_carlo_error(values, setup.draw))
            for name, values in {"r_mean": population.r, **events}.items()
        },
        "iucn_a3": criteria["a3"]["category"],
        "iucn": criteria,
        "goal": {**dict(scenario.goal), "met": risks["p_goal"] >= scenario.goal.probability},
        "quasi_extinction": scenario.quasi_extinction,
        "initial": initial,
        "final": final,
        "elasticities": elasticities,
        **({"life_cycle": population.life_cycle} if population.life_cycle else {}),
        "adjusted": population.adjusted,
        "pbr": removal,
        "bycatch_limit": _search(setup) if scenario.bycatch_limit else None,
        "outlook": outlook(trajectories.animals),
        "asked": setup.asked,
        **summarised([*_concerns(setup, trajectories), *on_red_list]),
        "assumptions": _assumptions(setup),
        "scenario": scenario.model_dump(mode="json", exclude_none=True),
    }


def _apparent(setup: Setup) -> bool:
    """Whether survival comes from resightings, as a scenario's stage rates are taken to."""
    return setup.rates is not None or setup.scenario.stages is not None


def _assumptions(setup: Setup) -> list[str]:
    scenario = setup.scenario
    off = [
        kind
        for kind in ("parameter", "environmental", "demographic")
        if not getattr(scenario.variation, kind)
    ]
    labels = setup.rates.labels if setup.rates else ()
    studied = f" of the intervals ending in {labels[0]} to {labels[-1]}" if labels[1:] else ""
    assumptions = {
        "Survival is apparent: an animal that leaves for good counts as dead.": _apparent(setup),
        f"The rates{studied} go on unchanged, whatever the population's size"
        + (
            f", up to a ceiling of {scenario.ceiling:g} animals." if scenario.ceiling else "."
        ): True,
        "Each run keeps one joint draw of the uncertain rates throughout.": (
            scenario.variation.parameter and not scenario.variation.redraw_yearly
        ),
        f"Variation is switched off ({', '.join(off)}), which narrows the intervals.": off,
        "Estimated survival already includes today's bycatch, so removals are additional to it.": (
            scenario.removals or scenario.bycatch_limit
        ),
        f"The fit's abundance is taken as {percent(scenario.marked_share)} of the animals old "
        "enough to carry marks.": setup.rates and scenario.marked_share < 1,
    }
    return [text for text, holds in assumptions.items() if holds] + setup.population.assumptions
