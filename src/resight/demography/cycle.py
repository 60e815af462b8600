"""A life cycle by age, from survival and calving that were both estimated from sightings."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight._core.arguments import Floats
from resight._core.concerns import Concern, Judged, ranked, sentences
from resight._core.errors import InputError
from resight._core.formats import interval, percent
from resight._core.intervals import estimate
from resight.demography._text import describe, source_of
from resight.demography.leslie import Leslie, mean_first_birth, mean_interval, running_product
from resight.demography.vital_rates import VitalRates

OLDEST = 100
_SETTLING = 10  # years after the last first births, by when births no longer change with age
_NEGLIGIBLE = 0.002  # a share of newborns
QUANTITIES = {
    "calf_survival": ("Calf survival", ".3f"),
    "juvenile_survival": ("Juvenile survival", ".3f"),
    "adult_survival": ("Adult survival", ".3f"),
    "first_birth": ("Age at first birth", ".1f"),
    "interval": ("Years between births", ".2f"),
    "births": ("Calves per adult female", ".3f"),
    "generation_time": ("Generation time", ".1f"),
    "growth": ("Growth of the matrix", ".3f"),
    "fitted_growth": ("Growth of the fit", ".3f"),
    "growth_gap": ("Matrix less fit", "+.3f"),
}
SOURCES = {"data": "", "prior": "rests mostly on its prior", "scenario": "stated in the scenario"}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LifeCycleDraws(Judged):
    """Joint draws of a female's life cycle. Get them from `life_cycle`, and pass them to `project`.

    Attributes
    ----------
    rates
        The fit's own rates and abundance, row for row, with the diagnosis of both fits.
    survival, male_survival
        Yearly survival, as draws x ages 0 to 100.
    chance
        The chance of a birth, as draws x years since the last. The last column holds from then on.
    first_birth
        The chance of a first birth, as draws x ages from 0. None if the data lack it.
    last_age
        The greatest age at which a female calves, or None if she never stops.
    marked_from
        The age from which the fit's abundance counts animals.
    female_share
        The share of calves that are female.
    """

    rates: VitalRates
    survival: Floats
    male_survival: Floats
    chance: Floats
    first_birth: Floats | None
    last_age: int | None = None
    marked_from: int = 0
    female_share: float = 0.5
    _births_cv: Floats  # between years
    _births_by_year: Floats | None  # for each interval of ``rates``, if calving covers them all
    _unseen: NDArray[np.bool_]  # the ages at which survival has no data
    _guessed: NDArray[np.bool_]  # the ages at which it rests mostly on its prior
    _sources: dict[str, str]  # of the quantities that do not rest on the data
    _births_scale: Floats | None = None  # in a window, against the whole study
    _no_first_birth: str | None = None
    _least_last_class: int = 2

    def table(self) -> pd.DataFrame:
        """Each rate, and growth beside the fit's own. ``source`` is data, prior or scenario.

        A stage's survival is the mean over its animals, at the stable ages. ``births`` counts
        first calves too, per female of the mean age at first birth or older.
        """
        leslie = self._leslie
        within = [leslie.structure * (leslie.stages == stage) for stage in range(3)]
        with np.errstate(invalid="ignore"):  # there are no juveniles if calves give birth
            found = [(w * leslie.survival).sum(axis=1) / w.sum(axis=1) for w in within]
        births = leslie.structure[:, 0] / self.female_share / within[2].sum(axis=1)
        scale = 1 if self._births_scale is None else self._births_scale
        waited = mean_interval(self.chance) / scale
        found += [self._first_birth_age, waited, births, leslie.generation_time]
        found += [leslie.growth, self.rates.growth, leslie.growth - self.rates.growth]
        guessed = self._guessed[: len(leslie.stages)]
        stages = zip(QUANTITIES, within, strict=False)
        sources = {name: "prior" for name, w in stages if w[:, guessed].sum() > w.sum() / 2}
        sources |= self._sources
        return pd.DataFrame(
            {"quantity": name, **estimate(draws), "source": sources.get(name, "data")}
            for name, draws in zip(QUANTITIES, found, strict=True)
        )

    def _lacking(self) -> str | None:
        """Each rate that the data lack, with how to supply it."""
        lacks, later = [], np.flatnonzero(self._unseen[1:]) + 1
        if self._unseen[0]:
            lacks.append(
                "Calf survival: no animal was identified in its year of birth and could be looked "
                "for later. Add those sightings, or state calf_survival under [life_cycle] in the "
                "scenario: 1 if calves are recorded only once they have outlived that year."
            )
        if later.size:
            lacks.append(
                f"Survival at {_ages(later)}: no animal of known birth was followed then. Give "
                "more years of birth, join that class to another in the model file, or, for ages "
                "before the first birth, state juvenile_survival under [life_cycle]."
            )
        if self.first_birth is None:
            lacks.append(
                f"Age at first birth: {self._no_first_birth} Or state first_birth under "
                "[life_cycle] in the scenario."
            )
        return "\n- ".join(["The data lack part of the life cycle.", *lacks]) if lacks else None

    @cached_property
    def _first_birth_age(self) -> Floats:
        if self.first_birth is None:
            raise InputError(self._lacking())
        return mean_first_birth(self.first_birth, np.arange(self.first_birth.shape[1]))

    @cached_property
    def _adult_age(self) -> int:
        return round(np.median(self._first_birth_age))

    @cached_property
    def _leslie(self) -> Leslie:
        if self.first_birth is None or self._unseen.any():
            raise InputError(self._lacking())
        calving, settled = births_by_age(self.first_birth, self.chance)
        if self.last_age is not None:
            calving[:, self.last_age :], settled = 0, np.zeros_like(settled)
        if (scale := self._births_scale) is not None:
            calving, settled = np.minimum(calving * scale[:, None], 1), settled * scale
        changes = np.flatnonzero(np.diff(self.survival + self.male_survival).any(axis=0))
        steady = max(changes.max(initial=0) + 1, self.first_birth.shape[1] + _SETTLING)
        lived = (np.cumprod(self.survival, axis=1).mean(axis=0) > _NEGLIGIBLE).sum()
        wanted = max(self._least_last_class, self.marked_from, self._adult_age)
        last = int(min(max(min(OLDEST if self.last_age else steady, lived), wanted), OLDEST))
        survival = self.survival[:, : last + 1].copy()
        calving = calving[:, : last + 1] * self.female_share
        if self.last_age is None:
            calving[:, -1] = settled * self.female_share
        else:  # an open class that does not breed would fill a declining population for ever
            survival[:, -1] = 0
        return Leslie.of(survival, calving, self._adult_age)

    @cached_property
    def _females(self) -> float:
        """The share of all animals that are female, at the stable ages."""
        leslie = self._leslie
        males = self.male_survival[:, : len(leslie.stages)] / leslie.growth[:, None]
        steps = running_product(males)
        if self.last_age is None:
            steps[:, -1] /= np.maximum(1 - males[:, -1], 1e-3)
        per_female = steps.sum(axis=1) * leslie.structure[:, 0] * (1 / self.female_share - 1)
        return float(np.median(1 / (1 + per_female)))

    @property
    def concerns(self) -> tuple[Concern, ...]:
        """What is to be said against either fit, or against the matrix that joins them."""
        return ranked(self.rates.concerns, () if self._lacking() else self._own_concerns())

    def _own_concerns(self) -> Iterator[Concern]:
        """What the matrix shows that neither fit could."""
        rows: dict[Any, Any] = self.table().set_index("quantity").to_dict("index")
        gap, leslie = rows["growth_gap"], self._leslie
        if gap["lower95"] > 0 or gap["upper95"] < 0:
            cause = (
                "Newcomers may be immigrants, births may be missed, calves' deaths may be counted "
                "twice, or breeding females may outlive other adults (try sex_effect, or a Siler "
                "curve)"
                if gap["median"] < 0
                else "Calves may die or leave unrecorded, or old females stop calving"
            )
            yield Concern(
                "growth_gap",
                "moderate",
                ("projection",),
                f"Survival and births give a growth rate of {rows['growth']['median']:.3f}, but "
                f"the fit's numbers changed at {rows['fitted_growth']['median']:.3f}. {cause}.",
                "Project the fit's own rates too, and do not rely on either alone.",
            )
        guessed = np.flatnonzero(self._guessed[: len(leslie.stages)])
        if (share := leslie.structure[:, guessed].sum(axis=1).mean()) > 0.02:
            yield Concern(
                "ages_from_prior",
                "moderate",
                ("survival", "projection"),
                f"Survival at {_ages(guessed)} rests mostly on its prior, and those ages hold "
                f"{percent(share)} of the females.",
                "More animals of known birth would mend that.",
            )

    def __repr__(self) -> str:
        lines = [f"Life cycle of females: {len(self.survival):,} draws", source_of(self.rates)]
        if lacking := self._lacking():
            lines.append(lacking)
        else:
            rows = in_words(self.table().to_dict("records"))
            lines += [f"  {label:<24} {text}" for label, text in rows]
        return describe(lines, None, sentences(self.concerns), converged=self.rates.converged)


def births_by_age(first_birth: Floats, chance: Floats) -> tuple[Floats, Floats]:
    """The chance that a female of each age, if she lives, calves next year; and its limit.

    Survival does not depend on calving, so a Leslie matrix of these grows exactly as one that also
    keeps each female's years since her last calf.
    """
    births = np.zeros((len(chance), OLDEST + 1))
    childless, mothers = np.ones(len(chance)), np.zeros_like(chance)
    for age in range(1, OLDEST + 2):
        starting = childless * first_birth[:, age] if age < first_birth.shape[1] else 0
        births[:, age - 1] = starting + (mothers * chance).sum(axis=1)
        childless, waiting = childless - starting, mothers * (1 - chance)
        mothers = np.column_stack([births[:, age - 1], waiting[:, :-1]])
        mothers[:, -1] += waiting[:, -1]
    return births, (1 - childless) / mean_interval(chance)


def in_words(rows: list[dict[Any, Any]]) -> list[tuple[str, str]]:
    """The label and the text of each row of `LifeCycleDraws.table` that has a value."""
    said = []
    for row in rows:
        (label, form), note = QUANTITIES[row["quantity"]], SOURCES[row["source"]]
        if row["median"] is not None and not np.isnan(row["median"]):
            text = interval(row, form, named=True)
            said.append((label, f"{text}; {note}" if note else text))
    return said


def _ages(ages: NDArray[np.intp]) -> str:
    runs = np.split(ages, np.flatnonzero(np.diff(ages) > 1) + 1)
    spans = [f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
    return f"age{'s' * (len(ages) > 1)} {' and '.join(spans)}"
