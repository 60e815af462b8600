"""What sets each simulated animal apart, and the rates that follow from it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from resight.simulation.differences import SCHOOL_NAMES
from resight.simulation.settings import MAX_YEARS, StudyDesign

type Traits = NDArray[Any]  # a record for each animal: see `new_traits`

UNINJURED = MAX_YEARS


def new_traits(design: StudyDesign, entry: NDArray[np.int64], rng: np.random.Generator) -> Traits:
    """The traits of animals that arrive at these occasions, with the sites that they will be at.

    An animal is within the surveys' reach in years when that exceeds its ``remoteness``.
    """
    count = len(entry)
    kinds = {"size": "f8", "male": "?", "school": "i1", "remoteness": "f8", "injured": "i2"}
    route = ("site", "i1", (design.years if design.sites else 0,))
    traits = np.zeros(count, [*kinds.items(), route])
    traits["injured"] = UNINJURED
    traits["male"], traits["remoteness"] = rng.random(count) < 0.5, rng.random(count)
    if size := design.size:
        traits["size"] = rng.normal(size.mean, size.sd, count).round(3)
    if design.schools:
        traits["school"] = rng.integers(design.schools.count, size=count)
    if (sites := design.sites) and count:
        site = _choose(np.tile(sites.entry, (count, 1)), rng)
        for t in range(entry.min(), design.years):
            site = np.where(t > entry, _choose(sites.transitions[site], rng), site)
            traits["site"][:, t] = site
    return traits


def _choose(shares: NDArray[np.float64], rng: np.random.Generator) -> NDArray[np.int64]:
    return (rng.random((len(shares), 1)) >= shares.cumsum(axis=1)[:, :-1]).sum(axis=1)


@dataclass(frozen=True)
class Chances:
    """The chances of animals with given traits, on an occasion counted from 0."""

    design: StudyDesign
    level: NDArray[np.float64]  # of logit detection, by year
    luck: NDArray[np.float64]  # years x schools

    @classmethod
    def drawn(cls, design: StudyDesign, rng: np.random.Generator) -> Self:
        count, sd = (design.schools.count, design.schools.luck) if design.schools else (1, 0)
        return cls(design, _detection_levels(design), rng.normal(0, sd, (design.years, count)))

    def detection(
        self, t: int, traits: Traits, offset: NDArray[np.float64] | None = None
    ) -> NDArray[np.float64]:
        """Without an ``offset`` from the year's level, animals start from the average member."""
        design = self.design
        effect = self.luck[t, traits["school"]]
        reached = traits["remoteness"] < design.reach_by_year[t]
        if size := design.size:
            effect += size.detection * (traits["size"] - size.mean)
        if sites := design.sites:
            effect += np.take(sites.detection, traits["site"][:, t])
            reached &= sites.surveyed(design.labels[t])[traits["site"][:, t]]
        usual = design.detection_by_year[t] if offset is None else expit(self.level[t] + offset)
        return _shifted(usual, effect) * reached

    def survival(self, t: int, traits: Traits) -> NDArray[np.float64]:
        """Per year, over the interval that follows."""
        design, effect = self.design, np.zeros(len(traits))
        if size := design.size:
            effect += size.survival * (traits["size"] - size.mean)
        if design.sex:
            effect += design.sex.survival * traits["male"]
        if design.injury:
            effect += design.injury.survival * (traits["injured"] <= t)
        if design.sites and design.sites.survival:
            effect += np.take(design.sites.survival, traits["site"][:, t])
        return _shifted(design.yearly_survival[t], effect)


def _shifted(chance: ArrayLike, effect: NDArray[np.float64]) -> NDArray[np.float64]:
    """Add to a chance's logit. 0, 1 and a chance with no effect stay exactly as they are."""
    gain = np.expm1(effect.clip(-30, 30))
    return np.multiply(chance, 1 + gain) / (1 + np.multiply(chance, gain))


def offsets(
    design: StudyDesign, group: NDArray[np.int64], rng: np.random.Generator
) -> NDArray[np.float64]:
    """How far each new animal lies from the year's level of logit detection."""
    shape = rng.standard_normal(len(group)) if design.heterogeneity == "continuous" else group == 0
    return design.logit_spread * shape


def _detection_levels(design: StudyDesign) -> NDArray[np.float64]:
    """Each year's logit level at which the average animal has the detection asked for."""
    if design.heterogeneity == "continuous":
        shape = np.linspace(-8, 8, 401)
        weights = np.exp(-(shape**2) / 2)
    else:
        shape, weights = np.array([1.0, 0.0]), design.start.astype(float)
    target = design.detection_by_year
    level = np.zeros(design.years)
    for step in 64 * 0.5 ** np.arange(56):  # bisection, for all years at once
        mean = expit(level[:, None] + design.logit_spread * shape) @ weights / weights.sum()
        level += np.where(mean < target, step, -step)
    return np.select([target == 0, target == 1], [-np.inf, np.inf], level)


def trait_columns(traits: Traits, design: StudyDesign) -> pd.DataFrame:
    """The true traits that the design asks for, as a table of animals holds them."""
    injured = pd.Series(traits["injured"], dtype="Int64")
    columns = {
        "size": (design.size, traits["size"]),
        "sex": (design.sex, np.where(traits["male"], "M", "F")),
        "injured": (design.injury, design.first_year + injured.where(injured != UNINJURED)),
        "school": (design.schools, np.array(SCHOOL_NAMES)[traits["school"]]),
    }
    return pd.DataFrame({name: values for name, (asked, values) in columns.items() if asked})


def true_effects(design: StudyDesign) -> pd.DataFrame | None:
    """The effects of traits, named as a fit names them."""
    terms = {"size": design.size, "sex[M]": design.sex, "since(injured)": design.injury}
    rows = [
        {"parameter": f"{rate}_effect", "term": term, "value": getattr(trait, rate)}
        for rate in ("detection", "survival")
        for term, trait in terms.items()
        if hasattr(trait, rate)
    ]
    return pd.DataFrame(rows) if rows else None


def true_movement(design: StudyDesign) -> pd.DataFrame | None:
    if not design.sites:
        return None
    pairs = pd.MultiIndex.from_product([design.sites.names] * 2, names=["from_site", "to_site"])
    return pd.DataFrame({"value": design.sites.transitions.ravel()}, pairs).reset_index()
