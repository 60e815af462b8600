"""From what the user passes to a population that is ready to run, with all its caveats."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight._core.concerns import NOT_CONVERGED, Concern, ranked
from resight._core.errors import InputError
from resight._core.files import PathLike
from resight._core.seeds import resolve_seed
from resight._core.toml import validate
from resight.demography.cycle import LifeCycleDraws
from resight.demography.siler.draws import SilerDraws
from resight.demography.vital_rates import VitalRates
from resight.viability.draws import averaged, deal, select
from resight.viability.models.ages import age_population, mortality_curve
from resight.viability.models.cycle import cycle_population, within
from resight.viability.models.dynamics import Chance, Population
from resight.viability.models.stages import stage_population
from resight.viability.models.unstructured import unstructured_population
from resight.viability.scenarios import Scenario, needs_rates, read_scenarios

type Source = VitalRates | SilerDraws | LifeCycleDraws | None
type ScenarioLike = Scenario | Mapping[str, Any] | PathLike | None

# Settings that choose the rates or label the result. Any other makes a scenario of the user's own.
_PLAIN = {"name", "description", "years", "runs", "group", "window", "marked_share", "pbr"}
_PLAIN |= {"max_birth_rate"}
_FIT_UNUSED = Concern(
    "fit_unused",
    "note",
    ("projection",),
    "This scenario states all its own rates, so it uses nothing from the fit.",
)


@dataclass(frozen=True, kw_only=True)
class Setup:
    """Everything a projection needs. ``draw`` is the posterior draw behind each run.

    ``concerns`` are those of what it was made from, and ``asked`` says which results to show.
    """

    scenario: Scenario
    seed: int
    rates: VitalRates | None
    population: Population
    draw: NDArray[np.intp]
    concerns: tuple[Concern, ...]
    asked: dict[str, bool]

    @property
    def converged(self) -> bool:
        return all(concern.code != NOT_CONVERGED for concern in self.concerns)


def resolve(scenario: ScenarioLike, **changes: Any) -> Scenario:
    """One scenario from any of its forms, with those ``changes`` that are not None."""
    if isinstance(scenario, str | os.PathLike):
        found = read_scenarios(scenario)
        if len(found) > 1:
            raise InputError(
                f"{scenario} holds {len(found)} scenarios. Project each in turn: "
                "[project(rates, scenario=s) for s in viability.read_scenarios(file)]."
            )
        scenario = found[0]
    if not isinstance(scenario, Scenario | Mapping | None):
        raise InputError(f"scenario is a {type(scenario).__name__}. Give one Scenario, or a file.")
    if isinstance(scenario, Scenario):
        scenario = {key: getattr(scenario, key) for key in scenario.model_fields_set}
    changed = {key: value for key, value in changes.items() if value is not None}
    return validate(Scenario, dict(scenario or {}) | changed, "Scenario")


def prepare(source: Source, scenario: ScenarioLike, seed: int | None, **changes: Any) -> Setup:
    """Check that the rates suit the scenario, and draw every run's rates."""
    if not isinstance(source, VitalRates | SilerDraws | LifeCycleDraws | None):
        raise InputError(
            f"Cannot project a {type(source).__name__}. From a fit, pass fit.vital_rates(); for a "
            "table of draws, VitalRates.from_table(table); a scenario goes in scenario=."
        )
    curve = source if isinstance(source, SilerDraws) else None
    cycle = source if isinstance(source, LifeCycleDraws) else None
    rates = source.rates if isinstance(source, SilerDraws | LifeCycleDraws) else source
    if cycle and isinstance(scenario, Mapping) and not {"stages", "ages"} & set(scenario):
        scenario = {"life_cycle": {}, **scenario}  # so that its removals may name stages
    given = resolve(scenario, **changes)
    settings = _beside_cycle(given, cycle)
    if curve:
        settings = _beside_curve(settings, curve)
    offered, rates = rates, _rates_for(settings, rates, curve)
    seed = resolve_seed(seed)
    if settings.ages and not curve:
        curve = mortality_curve(settings.ages, rates, seed)

    chance = Chance(np.random.default_rng([seed, 0]), on=settings.variation.demographic)
    used, draws = rates, len(curve.parameters) if curve else len(rates.survival) if rates else 1
    if not settings.variation.parameter:
        used, draws = rates and averaged(rates), 1
    draw = deal(draws, settings.runs, chance.rng)
    if settings.life_cycle and cycle and rates and used:
        cycle = within(cycle, rates)
        population = cycle_population(settings, settings.life_cycle, cycle, used, draw, chance)
    elif settings.stages:
        population = stage_population(settings, settings.stages, used, draw, chance)
    elif settings.ages and curve:
        population = age_population(settings, settings.ages, curve, used, draw, chance)
    else:
        assert used, "_rates_for refuses an unstructured scenario without rates"
        population = unstructured_population(settings, used, draw, chance)
    concerns = [*rates.concerns] if rates else [_FIT_UNUSED] * bool(offered)
    concerns += curve.concerns if curve else ()
    return Setup(
        scenario=settings,
        seed=seed,
        rates=rates,
        population=population,
        draw=draw,
        concerns=ranked(map(_inherited, concerns)),
        asked=_asked(given),
    )


def _inherited(concern: Concern) -> Concern:
    """What spoils a number that the projection is made from spoils the projection."""
    if concern.severity != "serious" or {"data", "projection"} & set(concern.affects):
        return concern
    return replace(concern, affects=(*concern.affects, "projection"))


def _asked(scenario: Scenario) -> dict[str, bool]:
    """Defaults are no request for a figure 60 years on, a goal or a Red List category."""
    stated = scenario.model_fields_set
    return {
        "years": bool(stated - (_PLAIN - {"years"})),
        "goal": "goal" in stated or scenario.bycatch_limit is not None,
        "red_list": bool(stated - _PLAIN),
    }


def _beside_cycle(scenario: Scenario, cycle: LifeCycleDraws | None) -> Scenario:
    """The scenario, with a table [life_cycle] if and only if there is one to project."""
    if scenario.life_cycle and not cycle:
        raise InputError(
            f"Scenario {scenario.name!r} needs a fit with survival by age and a calving fit. Use "
            "'resight run' with --model ages and --animals, or pass life_cycle(fit, calving)."
        )
    if cycle and (scenario.stages or scenario.ages):
        raise InputError(
            f"Scenario {scenario.name!r} has its own stages or ages, so the life cycle would go "
            "unused. Remove that table, or pass the vital rates instead."
        )
    return resolve(scenario, life_cycle={}) if cycle and not scenario.life_cycle else scenario


def _beside_curve(scenario: Scenario, curve: SilerDraws) -> Scenario:
    """The scenario for Siler draws that the user made, which it must not contradict."""
    ages = scenario.ages
    if scenario.stages or (ages and (ages.file or ages.siler or ages.reference or ages.last_age)):
        raise InputError(
            f"Scenario {scenario.name!r} sets its own mortality, so the Siler draws would go "
            "unused. Remove that setting, or pass the vital rates instead."
        )
    if curve.rates and select(curve.rates, scenario) is not curve.rates:
        raise InputError(
            "The Siler draws are paired with rates of other years than the scenario's window. "
            "Give the window to fit.vital_rates before making them."
        )
    return scenario if ages else resolve(scenario, ages={})


def _rates_for(
    scenario: Scenario, rates: VitalRates | None, curve: SilerDraws | None
) -> VitalRates | None:
    """The rates that the scenario uses, if any."""
    needed = needs_rates(scenario, curve_given=curve is not None)
    if rates is None:
        if needed:
            raise InputError(
                f"Scenario {scenario.name!r} takes rates from a fit, and none is given. Give one, "
                "or state every rate and initial_females under [stages] or [ages]."
            )
        return None
    if needed or curve or (scenario.ages and scenario.ages.file and scenario.ages.r is None):
        return select(rates, scenario)
    return None
