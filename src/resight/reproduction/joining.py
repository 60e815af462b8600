"""Joining a fit of survival by age to a calving fit."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from resight._core.arguments import Floats
from resight._core.concerns import Concern
from resight._core.errors import InputError
from resight.demography.cycle import OLDEST, LifeCycleDraws
from resight.demography.leslie import mean_interval
from resight.histories import Histories
from resight.jollyseber import Fit, ModelSpec
from resight.jollyseber.results.ages import survival_at
from resight.reproduction.checks import AFFECTS, WEAK_RATIO
from resight.reproduction.results import CalvingFit, calvings_of

_AGES = np.arange(OLDEST + 1)
_FEWEST = 5  # animals followed at an age, for them and not the prior to shape a Siler curve there
_VAGUE = 2.7  # an 80% interval of logit survival this wide has half the default prior's variance
_NOTABLE = 0.1  # a share of calves


def life_cycle(fit: Fit, calving: CalvingFit, *, group: str = "all") -> LifeCycleDraws:
    """Join survival by age and calving, draw by draw, for `project`.

    A rate that the data lack is named when the result is printed or projected, and a scenario's
    ``life_cycle`` table can state it.

    Parameters
    ----------
    fit
        A fit with survival by age: the model ``ages``, or one based on it.
    calving
        What `calving` returns for the same study, if perhaps for other years of it.
    group
        Whose abundance a projection starts from: ``all``, or ``total`` with a marked share.

    Examples
    --------
    >>> cycle = life_cycle(fit(histories, model="ages"), calving(histories))
    >>> project(cycle, scenario="life-cycle").bycatch_limit
    """
    if not isinstance(fit, Fit) or not isinstance(calving, CalvingFit):
        raise InputError(
            f"A life cycle needs a fit and a calving fit, not {type(fit).__name__} and "
            f"{type(calving).__name__}. Pass what resight.fit and resight.calving return."
        )
    require_ages(fit.model)
    if group not in ("all", "total"):
        raise InputError(
            f"Survival by age and calving are of all animals, so the group {group!r} has no life "
            "cycle. Use the group 'all' or 'total', or fit those animals alone."
        )
    if calving._is_of(fit.histories) is False:
        raise InputError(
            "The fit and the calving fit are of different studies: most of their mothers and "
            "calvings differ. Fit calving to the data behind the fit, read with the same options."
        )
    rates, facts, verdict = fit.vital_rates(group=group), calving._facts, calving.diagnose()
    chance, first_birth = calving._values("chance"), calving._values("first_birth")
    if first_birth is not None:
        first_birth = np.pad(first_birth, [(0, 0), (calving.rates("age")["age"].min(), 0)])
    # The two fits are independent, so any pairing of their draws is a joint draw.
    rows = np.arange(len(rates.survival)) * len(chance) // len(rates.survival)
    concerns = [replace(c, text=f"Calving: {c.text}") for c in verdict.concerns]
    start = calving.summary()["age_at_first_birth"]
    weak = {
        "interval": verdict.weakly_identified,
        "first_birth": start and start["upper95"] > WEAK_RATIO * start["lower95"],
    }
    # A good year leaves fewer females ready for the next, so only its lasting effect is kept.
    logits, sd = calving._values("logit_chance"), calving._values("calving_year_sd")[:, None]
    good, bad = (1 / mean_interval(expit(logits + swing)) for swing in (sd, -sd))
    by_year, (unseen, guessed) = _births_by_year(fit, calving, rates.labels), _evidence(fit)
    return LifeCycleDraws(
        rates=replace(
            rates,
            simulated=rates.simulated or facts["simulated"],
            concerns=(*rates.concerns, *concerns, *_mismatches(fit.histories, calving)),
        ),
        survival=survival_at(fit, _AGES.tolist(), "F"),
        male_survival=survival_at(fit, _AGES.tolist(), "M"),
        chance=chance[rows],
        first_birth=None if first_birth is None else first_birth[rows],
        last_age=facts["last_age"],
        marked_from=_marked_from(fit.histories),
        _births_cv=((good - bad) / (good + bad))[rows],
        _births_by_year=None if by_year is None else by_year[rows],
        _unseen=unseen,
        _guessed=guessed,
        _sources={name: "prior" for name, holds in weak.items() if holds},
        _no_first_birth=facts["no_first_birth"],
    )


def require_ages(model: ModelSpec) -> None:
    if model.survival.age is None:
        raise InputError(
            f"A life cycle needs survival by age, which the model {model.name!r} lacks. Fit with "
            "--model ages, and give the years of birth to --animals."
        )


def _ages_seen(histories: Histories) -> tuple[Floats, Floats]:
    """Each animal's age when first and last identified; NaN where its birth is unknown."""
    lives, years = histories.biographies, np.floor(histories._years())
    assert lives is not None
    born = np.floor((lives.born_from + lives.born_to) / 2)
    return years[histories.first] - born, years[histories.last] - born


def _evidence(fit: Fit) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The ages at which survival has no data, and those at which it rests mostly on its prior."""
    histories, classes = fit.histories, fit.model.survival.age
    sought = histories.first < np.flatnonzero(histories.surveyed)[-1]
    first, last = (ages[sought, None] for ages in _ages_seen(histories))
    followed = ((first <= _AGES) & (last >= _AGES)).sum(axis=0)
    if isinstance(classes, tuple):
        level = np.searchsorted(classes, _AGES, "right") - 1
        # Animals of unknown age are in the last class.
        unseen = (np.bincount(level, followed)[level] == 0) & (level < len(classes) - 1)
        weak = fit.parameters().query("prior_driven")
        guessed = [f"age class {age}" in set(weak["term"]) for age in classes[:-1]]
        lower, upper = logit(np.quantile(survival_at(fit, classes[-1:]), [0.1, 0.9]))
        guessed.append(bool(upper - lower > _VAGUE))
        return unseen, np.array(guessed)[level]
    alone = not fit._settings.get("ages_at_death")  # which would inform the whole curve
    return alone & (followed.cumsum() == 0), alone & (followed < _FEWEST)


def _marked_from(histories: Histories) -> int:
    """The age by which a tenth of those born in the study were identified: calves, if any are."""
    first, years = _ages_seen(histories)[0], np.floor(histories._years())
    young = first[first <= years[histories.first] - years[0]]
    young = young if young.size else [np.nanmin(first)]
    return int(np.clip(np.quantile(young, _NOTABLE, method="lower"), 0, OLDEST))


def _births_by_year(fit: Fit, calving: CalvingFit, labels: tuple[int | str, ...]) -> Floats | None:
    years = dict(zip(fit.histories.labels, np.round(fit.histories._years()), strict=True))
    fitted, wanted = calving.rates("year")["year"].to_numpy(), [years[k] for k in labels]
    covered = np.isin(wanted, fitted).all()
    return calving._values("births")[:, np.searchsorted(fitted, wanted)] if covered else None


def _mismatches(histories: Histories, calving: CalvingFit) -> list[Concern]:
    """Reasons to think that survival and births are not of the same calves."""
    facts = calving._facts
    ours = len(facts["study"]) if "study" in facts else facts["calvings"]
    if (count := len(calvings_of(histories))) != ours:
        text = f"The calving fit has {ours:,} calvings, and the data behind survival {count:,}."
        remedy = "Check that both are of one population, and count calves from one age."
        return [Concern("other_calvings", "moderate", AFFECTS, text, remedy)]
    lives, years = histories.biographies, np.floor(histories._years())
    assert lives is not None
    newborn = int((years[histories.first] <= lives.born_to).sum())
    text = (
        f"There are {count:,} recorded births, but only {newborn:,} calves were identified in "
        "their year of birth: if the rest were recorded only because they lived, calves' deaths "
        "are counted twice and growth is too low, and if they died sooner, it is too high."
    )
    remedy = "Log a sighting of each calf with its mother."
    unseen = Concern("calves_not_followed", "moderate", AFFECTS, text, remedy)
    return [unseen] * (newborn < (1 - _NOTABLE) * count)
