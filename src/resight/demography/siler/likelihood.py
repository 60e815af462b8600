"""The two likelihoods of a Siler curve, and the data as they need them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from resight._core.arguments import Floats, number, whole
from resight._core.concerns import Concern
from resight._core.errors import InputError
from resight.demography.ages import OLDEST_POSSIBLE, Ages, at_risk, deaths_by_age, from_age
from resight.demography.siler import formulas

AFFECTS = "survival", "projection"
LARGEST_R = 0.3
FEW_DEATHS = 30
MOST_OUTLIVING = 0.1


def check_r(r: float) -> float:
    """A log growth rate, refusing what looks like lambda or a percentage."""
    try:
        return number("r", r, -LARGEST_R, LARGEST_R)
    except InputError:
        raise InputError(
            f"The growth rate r must be a number between {-LARGEST_R} and {LARGEST_R}, not "
            f"{r!r:.40}. It is ln(lambda): for 4.7% a year, give 0.046."
        ) from None


def log_death_shares(parameters: ArrayLike, r: ArrayLike, classes: ArrayLike) -> Floats:
    """ln Pr(x): how the deaths of a stable population divide among the age ``classes``."""
    dying = np.maximum(formulas.mortality(parameters, classes), 1e-300)
    log = np.log(dying) - formulas.cumulative_hazard(parameters, classes)
    log = log - np.multiply.outer(r, classes)
    log -= log.max(axis=-1, keepdims=True)
    return log - np.log(np.exp(log).sum(axis=-1, keepdims=True))


@dataclass(frozen=True, eq=False)
class Sample:
    """The ages that a fit uses, and the classes that they fall in."""

    ages: Ages
    min_age: int
    last_age: int

    @classmethod
    def of(cls, ages: Ages, *, min_age: int, last_age: int | None, with_growth: bool) -> "Sample":
        if ages.followed and with_growth:
            raise InputError(
                "These animals were followed alive, so no growth rate enters their likelihood. "
                "Give neither a growth rate nor a fit. If they are carcasses, remove the columns "
                "for death and age at entry."
            )
        used = from_age(ages, min_age)
        lowest = max(formulas.LAST_AGE, int(used.oldest))
        last = lowest if last_age is None else whole("last_age", last_age, lowest, OLDEST_POSSIBLE)
        return cls(used, int(min_age), last)

    @property
    def classes(self) -> Floats:
        return np.arange(self.min_age, self.last_age + 1.0)

    @property
    def deaths(self) -> Floats:
        return deaths_by_age(self.ages, self.last_age)[self.min_age :]

    @property
    def rows(self) -> list[Floats]:
        """Classes and deaths; or, if followed alive, times, deaths and the net numbers leaving."""
        ages = self.ages
        if not ages.followed:
            return [self.classes, self.deaths]
        times, row = np.unique(np.r_[ages.age, ages.entry], return_inverse=True)
        weights = np.r_[ages.count * ages.died, 0 * ages.count], np.r_[ages.count, -ages.count]
        return [times, *(np.bincount(row, weight).astype(float) for weight in weights)]

    def log_likelihood(self, parameters: ArrayLike, r: float) -> Floats:
        """One value for each set of parameters, without the multinomial constant."""
        ages = self.ages
        if not ages.followed:
            return log_death_shares(parameters, r, self.classes) @ self.deaths
        hazard = np.maximum(formulas.hazard(parameters, ages.age[ages.died]), 1e-300)
        met = formulas.cumulative_hazard(parameters, ages.age)
        met -= formulas.cumulative_hazard(parameters, ages.entry)
        return np.log(hazard) @ ages.count[ages.died] - met @ ages.count

    def expected_deaths(self, parameters: Floats, r: ArrayLike) -> Floats:
        """By class: the share of the carcasses, or the hazard that the followed animals met."""
        ages = self.ages
        if not ages.followed:
            return ages.deaths * np.exp(log_death_shares(parameters, r, self.classes))
        changes = np.union1d(ages.entry, ages.age)
        expected = []
        for age in self.classes:
            times = np.r_[age, changes[(changes > age) & (changes < age + 1)], age + 1]
            met = np.diff(formulas.cumulative_hazard(parameters, times))
            expected.append(met @ at_risk(ages, times[1:]))
        return np.stack(expected, axis=-1)

    def describe(self) -> str:
        ages = self.ages
        text = f"{ages.deaths} deaths"
        if ages.followed:
            text += f" among {ages.animals} animals followed alive"
        return f"{text}, ages {self.min_age} to {self.last_age}"

    @property
    def youngest(self) -> int:
        """The first age class that the data say anything about."""
        return max(self.min_age, int(self.ages.entry.min()))

    def concerns(self, parameters: ArrayLike) -> Iterator[Concern]:
        """Reasons not to take a fitted curve, or draws of it, at face value."""
        ages = self.ages
        if ages.deaths < FEW_DEATHS:
            text = f"{ages.deaths} deaths say little about a curve with five parameters."
            yield caveat("few_deaths", text)
        elif not ages.followed and (filled := np.count_nonzero(self.deaths)) <= 5:
            text = f"Deaths in only {filled} age classes cannot fix five parameters."
            yield caveat("few_age_classes", text)
        if self.youngest:
            yield caveat(
                "young_ages_extrapolated",
                f"Mortality under age {self.youngest} is extrapolated, and so is all survivorship "
                "counted from birth.",
                "Use q(x) and life expectancy from that age on.",
            )
        if ages.followed and not (ages.age % 1).any():
            yield caveat(
                "whole_ages",
                "These ages are all whole years, and if they were rounded down, mortality is "
                "overstated, most of all in the first year.",
                "Give exact ages for animals followed alive.",
            )
        end = ages.oldest if ages.followed else self.last_age + 1
        met = np.diff(formulas.cumulative_hazard(parameters, [self.youngest, end]))
        if (outliving := np.median(np.exp(-met))) > MOST_OUTLIVING:
            text = f"By this curve {outliving:.0%} of animals reach age {end:.3g}, "
            if ages.followed:
                text += (
                    "the oldest observed, so later mortality and life expectancy are extrapolated."
                )
                yield caveat("old_ages_extrapolated", text)
            else:
                text += "after the last class, so the carcasses do not fix it."
                yield caveat("old_ages_extrapolated", text, "Raise `--last-age`.")


def caveat(code: str, text: str, remedy: str = "") -> Concern:
    return Concern(code, "moderate", AFFECTS, text, remedy)
