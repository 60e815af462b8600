"""Projecting a population, and searching for the bycatch that it can bear."""

import warnings
from dataclasses import asdict
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from resight._core.errors import ConvergenceWarning, ModelWarning
from resight._core.formats import percent
from resight._core.intervals import summarise
from resight.demography.cycle import LifeCycleDraws
from resight.demography.siler.draws import SilerDraws
from resight.viability import iucn
from resight.viability.draws import changed_growth, later_window, means
from resight.viability.limits import BycatchLimit, scenario_pbr, search_bycatch
from resight.viability.models.dynamics import Trajectories, simulate
from resight.viability.projection import Projection
from resight.viability.risk import monte_carlo_error, outcomes, quasi_extinct
from resight.viability.scenarios.settings import Removal, Selection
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
        Replace the scenario's, which are 60 and 10,000 unless it says otherwise. The IUCN criteria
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
    projection, doubts = _run(setup, _later_years(setup, rates))
    _warn(setup, doubts)
    return projection


def _run(setup: Setup, later: Projection | None = None) -> tuple[Projection, list[str]]:
    trajectories = simulate(setup.population, setup.scenario, setup.seed, least_years=iucn.LONGEST)
    doubts = _doubts(setup, trajectories)
    table = _table(setup, trajectories)
    summary = _summary(setup, trajectories, table, doubts)
    summary["later_years"] = later and later.summary()
    return Projection(setup.population.r, trajectories.animals, summary, table, later), doubts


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
    return None if np.array_equal(later.population.r, setup.population.r) else _run(later)[0]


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
    doubts = _doubts(setup, simulate(setup.population, setup.scenario, setup.seed))
    _warn(setup, doubts)
    said = tuple(dict.fromkeys([*setup.warnings, *doubts]))
    simulated = bool(setup.rates and setup.rates.simulated)
    return BycatchLimit(setup.scenario.name, setup.converged, simulated, _search(setup), said)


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


def _warn(setup: Setup, doubts: list[str]) -> None:
    if not setup.converged:
        message = "The fit behind this projection did not converge. Do not rely on it."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    for doubt in doubts:
        warnings.warn(doubt, ModelWarning, stacklevel=3)


def _doubts(setup: Setup, trajectories: Trajectories) -> list[str]:
    scenario, start = setup.scenario, trajectories.animals[:, 0]
    doubts = list(setup.population.warnings)
    if scenario.variation.redraw_yearly:
        doubts.append(
            "Uncertain rates are redrawn every year, which averages their uncertainty away and "
            "understates it. Use this to compare with published results, not for decisions."
        )
    if setup.rates and (draws := len(setup.rates.survival)) < _FEW_DRAWS:
        doubts.append(f"With only {draws} draw(s) of the rates, their uncertainty is barely shown.")
    doubts += changed_growth(setup.rates) if setup.rates else []
    marked = setup.population.marked
    if setup.rates and setup.rates.group == "total" and marked is not None and not marked.all():
        doubts.append(
            "Young animals are added to the group 'total'. If its marked share already counted "
            "them, they are counted twice: mark every stage, or set marked_from = 0."
        )
    if share := np.mean(start == 0):
        doubts.append(f"{percent(share)} of runs start with no animals, and count as lost.")
    if (share := np.mean(start <= scenario.quasi_extinction)) > 0.05:
        doubts.append(
            f"{percent(share)} of runs start at or below the quasi-extinction threshold of "
            f"{scenario.quasi_extinction:g} animals. Set quasi_extinction to suit this population."
        )
    if scenario.ceiling and (share := np.mean(start * scenario.goal.ratio > scenario.ceiling)):
        doubts.append(
            f"In {percent(share)} of runs the ceiling of {scenario.ceiling:g} animals lies below "
            "the goal, which they therefore cannot reach."
        )
    if (share := trajectories.runaway.mean()) > 0:
        doubts.append(
            f"{percent(share)} of runs grew past 500 million animals and were held there. "
            "Set a ceiling, or project fewer years."
        )
    return doubts


def _start_year(setup: Setup) -> int | None:
    start = str(setup.rates.start) if setup.rates else ""
    return int(start) if start.isdecimal() and 1000 <= int(start) <= 3000 else None


def _table(setup: Setup, trajectories: Trajectories) -> pd.DataFrame:
    scenario = setup.scenario
    animals = summarise(trajectories.animals)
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
        marked = summarise(trajectories.marked * scenario.marked_share)
        columns |= {f"marked_{name}": values for name, values in marked.items()}
    return pd.DataFrame(columns).assign(
        survival_type="apparent" if _apparent(setup) else "as given",
        converged=setup.converged,
        simulated=bool(setup.rates and setup.rates.simulated),
    )


def _summary(
    setup: Setup, trajectories: Trajectories, table: pd.DataFrame, doubts: list[str]
) -> dict[str, Any]:
    scenario, population, rates = setup.scenario, setup.population, setup.rates
    events = outcomes(trajectories.animals, scenario)
    risks = {name: float(happened.mean()) for name, happened in events.items()}
    ends = table[["median", "lower95", "upper95", "lower75", "upper75"]].iloc[[0, -1]]
    initial, final = ends.to_dict("records")
    lower, upper = np.percentile(population.r, [2.5, 97.5]).tolist()
    removal = None
    if scenario.pbr and rates:
        removal = asdict(scenario_pbr(rates, scenario.pbr, scenario.marked_share))
    elasticities = population.elasticities()
    criteria = iucn.assess(setup, trajectories, elasticities)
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
        "warnings": list(dict.fromkeys([*setup.warnings, *doubts])),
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
