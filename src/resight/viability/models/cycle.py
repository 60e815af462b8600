"""A class for each year of age, with survival and births both estimated from sightings."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight._core.arguments import Floats
from resight._core.errors import InputError
from resight._core.formats import percent
from resight.demography.cycle import LifeCycleDraws
from resight.demography.vital_rates import VitalRates
from resight.viability.models.dynamics import Chance, Population, stable_start
from resight.viability.models.leslie import (
    leslie_population,
    mean_survival,
    typical_odds,
    year_effects,
)
from resight.viability.models.stages import uncertain
from resight.viability.scenarios import Cycle, Scenario


def cycle_population(
    scenario: Scenario,
    stated: Cycle,
    cycle: LifeCycleDraws,
    rates: VitalRates,
    draw: NDArray[np.intp],
    chance: Chance,
) -> Population:
    """Give each run one draw's matrix. ``rates`` are one draw if parameters do not vary."""
    cycle = _as_stated(cycle, stated, scenario, chance.rng)
    concerns, rows = list(cycle._own_concerns()), cycle.table().to_dict("records")
    shown = {"adult_age": cycle._adult_age, "last_age": cycle.last_age, "rates": rows}
    cycle = cycle if scenario.variation.parameter else _central(cycle, rates)
    leslie, spread = cycle._leslie, np.sqrt(np.log1p(cycle._births_cv**2))[draw]

    def births(interval: NDArray[np.int64], rng: np.random.Generator) -> Floats:
        return rng.lognormal(-(spread[: len(interval)] ** 2) / 2, spread[: len(interval)])

    ages = np.arange(len(leslie.stages))
    marked = ages >= cycle.marked_from
    females = cycle.rates.abundance[draw] * cycle._females / scenario.marked_share
    return leslie_population(
        leslie,
        draw,
        cycle.rates if scenario.variation.environmental else None,
        births,
        model="life_cycle",
        start=stable_start(leslie.structure[draw].T, marked, females, None, chance),
        female_share=cycle._females,
        marked=marked,
        mature=(leslie.stages == 2) & (ages <= (cycle.last_age or ages[-1])),
        assumptions=_assumptions(cycle, scenario),
        concerns=concerns,
        life_cycle=shown,
    )


def within(cycle: LifeCycleDraws, rates: VitalRates) -> LifeCycleDraws:
    """The life cycle of some of the study's years."""
    if rates is cycle.rates:
        return cycle
    if (births := cycle._births_by_year) is None:
        raise InputError(
            "The calving fit does not cover all the years of survival, so a window cannot be "
            "applied to both. Remove 'window', or fit both to the years that you want."
        )
    kept, effects = [cycle.rates.labels.index(k) for k in rates.labels], year_effects(cycle.rates)
    females, males = (
        mean_survival(typical_odds(survival, effects), effects[:, kept])
        for survival in (cycle.survival, cycle.male_survival)
    )
    change = births[:, kept].mean(axis=1) / births.mean(axis=1)
    return replace(cycle, rates=rates, survival=females, male_survival=males, _births_scale=change)


def _as_stated(
    cycle: LifeCycleDraws, stated: Cycle, scenario: Scenario, rng: np.random.Generator
) -> LifeCycleDraws:
    """The life cycle with the scenario's rates in place of the data's."""
    draws, sources = len(cycle.survival), dict(cycle._sources)
    if (age := stated.first_birth) is not None:
        if age > (cycle.last_age or age):
            raise InputError(
                f"'life_cycle.first_birth' is {age}, but calving ends at {cycle.last_age}. "
                "Lower it."
            )
        cycle = replace(cycle, first_birth=np.tile(np.arange(age + 1) == age, (draws, 1)) * 1.0)
        sources["first_birth"] = "scenario"
    females, males = cycle.survival.copy(), cycle.male_survival.copy()
    unseen, guessed = cycle._unseen.copy(), cycle._guessed.copy()
    # Without an age at first birth there is no matrix, and only what is lacking is of interest.
    adult = len(unseen) if cycle.first_birth is None else cycle._adult_age
    for name, ages in (("calf_survival", slice(1)), ("juvenile_survival", slice(1, adult))):
        if rate := getattr(stated, name):
            females[:, ages] = males[:, ages] = uncertain(rate, scenario, draws, rng)[:, None]
            unseen[ages] = guessed[ages] = False
            sources[name] = "scenario"
    aimed = [each.ages for each in (*scenario.removals, scenario.bycatch_limit) if each]
    return replace(
        cycle,
        survival=females,
        male_survival=males,
        female_share=stated.female_share,
        marked_from=cycle.marked_from if stated.marked_from is None else stated.marked_from,
        _unseen=unseen,
        _guessed=guessed,
        _sources=sources,
        _least_last_class=max((ages[1] + 1 for ages in aimed if ages), default=2),
    )


def _central(cycle: LifeCycleDraws, rates: VitalRates) -> LifeCycleDraws:
    """One draw at the centre of them all."""
    means: dict[str, Any] = {
        name: values.mean(axis=0, keepdims=True)
        for name, values in vars(cycle).items()
        if name in cycle.__dataclass_fields__ and getattr(values, "dtype", None) == np.float64
    }
    return replace(cycle, rates=rates, **means)


def _assumptions(cycle: LifeCycleDraws, scenario: Scenario) -> list[str]:
    leslie, alike = cycle._leslie, np.array_equal(cycle.survival, cycle.male_survival)
    oldest = "is the end of life" if cycle.last_age else "holds all older animals"
    stopping = f"until the age of {cycle.last_age}" if cycle.last_age else "for life"
    assumptions = {
        f"Females are projected by age from the stable ages, with no immigration. Age "
        f"{len(leslie.stages) - 1} {oldest}. Calves are in their first year, and adults are "
        f"{cycle._adult_age} or older.": True,
        f"Females are taken to be {percent(cycle.female_share)} of the calves, and to calve "
        f"{stopping}.": True,
        "Females survive as both sexes do together.": alike,
        f"The sexes differ in survival, so {percent(cycle._females)} of all animals are "
        "female.": not alike,
        "Births and calf survival both count from when a calf is first recorded. Calves that die "
        "sooner are in neither, which leaves growth unchanged.": True,
        "Each year takes its survival from one study year, and its births vary independently of "
        "that.": scenario.variation.environmental,
        "In a window, births at every age change as births per adult female did.": (
            cycle._births_scale is not None
        ),
        f"The fit counts animals from age {cycle.marked_from}; younger ones are added at the "
        "stable ages.": cycle.marked_from,
    }
    return [text for text, holds in assumptions.items() if holds]
