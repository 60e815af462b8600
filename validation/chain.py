"""The whole chain against simulated truth: sightings, vital rates, Siler curve and projection.

Each set is a population of known ages, observed by photo-identification and by strandings, and
then left to run on. The true growth rate, mortality curve and later abundance should lie inside
their intervals as often as those claim.

Pass marks are the central 99% of a binomial count, for the 95% and for the 75% intervals; only
the latter can show intervals that are too wide. A set's score for the curve is the share of ages
covered, which varies no more than one binomial trial does. Sets that did not converge are scored
like the others, and sets that failed count as misses.
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import binom

import resight
from resight._core.intervals import summarise
from resight.simulation.families import live_by_age
from resight.simulation.life_cycle import LifeCycle
from resight.simulation.settings import StudyDesign
from resight.studies.batch.runner import Batch, run_tasks
from validation.marks import Marks, runner_options, study_parser

LEVELS = (95, 75)
CHANCE_OF_PASSING = 0.99
LEAST_CONVERGED = 0.9
AGES = np.arange(36)  # fewer than one newborn in a hundred gets further
QUANTITIES = {
    "growth": "growth rate",
    "mortality": f"q(x), ages 0 to {AGES[-1]}",
    "abundance": "later abundance",
}
MARKED_FROM = 3


def _species() -> LifeCycle:
    """Both sexes follow the curve of Stolen & Barlow (2003) for females at r = 0.046, to age 39.

    The curve is written out here, so that an error in the package's life tables cannot cancel out.
    """
    a1, a3, b1, b3 = 0.096, 0.0031, 0.3317, 0.1523
    x = np.arange(40)
    lx = np.exp(-a1 / b1 * (1 - np.exp(-b1 * x)) - a3 / b3 * (np.exp(b3 * x) - 1))
    survival = (*lx[1:] / lx[:-1], 0)
    return LifeCycle(
        ages=x.tolist(), survival=survival, first_birth=9, maturing=1, calving=(0, 0.3)
    )


SPECIES = _species()


def live(animals: int, years: int, rng: np.random.Generator) -> np.ndarray:
    """Ages just after each year's births, as animals x years; -1 before birth and after death."""
    design = StudyDesign(years=years, residents=0, transients=animals, life_cycle=SPECIES)
    population = live_by_age(design, SPECIES, rng)
    alive = np.column_stack([population.alive(t) for t in range(years)])
    return np.where(alive, np.arange(years) - population.families.birth[:, None], -1)


def photograph(ages: np.ndarray, detection: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The capture histories of the marked animals identified, given each year's ``detection``."""
    seen = (ages >= MARKED_FROM) & (rng.random(ages.shape) < detection)
    return seen[seen.any(axis=1)]


def strand(ages: np.ndarray, recovery: float, rng: np.random.Generator) -> np.ndarray:
    """The ages of the carcasses found, each with the probability ``recovery``."""
    at_death = ages[:, :-1][(ages[:, :-1] >= 0) & (ages[:, 1:] < 0)]
    return at_death[rng.random(len(at_death)) < recovery]


@dataclass(frozen=True)
class Setting:
    """A population and its study. Each year's detection is uniform over ``detection``."""

    animals: int = 400
    years: int = 15
    detection: tuple[float, float] = (0.35, 0.65)
    recovery: float = 0.5
    horizon: int = 20


def one_set(setting: Setting, seed: int) -> dict:
    """Run the chain once. Each quantity comes back as its truth, median and intervals."""
    rng = np.random.default_rng(seed)
    ages = live(setting.animals, setting.years + setting.horizon, rng)
    studied = ages[:, : setting.years]
    detection = rng.uniform(*setting.detection, setting.years)
    seen = photograph(studied, detection, rng)
    carcasses = pd.DataFrame({"age": strand(studied, setting.recovery, rng)})

    with warnings.catch_warnings(action="ignore"):
        histories = resight.Histories.from_array(seen, simulated=True)
        fit = resight.fit(histories, model="time", seed=seed + 1, cores=1, progress=False)
        rates = fit.vital_rates()
        curve = resight.demography.sample_siler(carcasses, rates=rates, seed=seed + 2)
        known = {"first_birth": SPECIES.first_birth, "marked_from": MARKED_FROM}
        projection = resight.project(
            curve, scenario={"ages": known}, years=setting.horizon, runs=4000, seed=seed + 3
        )

    def beside(truth: np.ndarray, draws: np.ndarray) -> dict:
        columns = {"truth": truth, **summarise(draws)}
        return {name: np.ravel(values).tolist() for name, values in columns.items()}

    return {
        "converged": projection.converged,
        "identified": len(seen),
        "carcasses": len(carcasses),
        "growth": beside(SPECIES.growth, rates.growth),
        "mortality": beside(1 - SPECIES.survival_at(AGES), curve.qx[:, AGES]),
        "abundance": beside((ages[:, -1] >= 0).sum(), projection.trajectories[:, -1]),
    }


def inside(found: dict, level: int) -> np.ndarray:
    """Whether each true value of one quantity lies in its interval."""
    truth = np.array(found["truth"])
    return (found[f"lower{level}"] <= truth) & (truth <= found[f"upper{level}"])


def judge(batch: Batch) -> Marks:
    """Print each figure beside its pass mark."""
    sets, marks = len(batch.outcomes), Marks()
    for level in LEVELS:
        least, most = binom.interval(CHANCE_OF_PASSING, sets, level / 100)
        for name, label in QUANTITIES.items():
            covered = sum(inside(result[name], level).mean() for result in batch.results.values())
            what = f"{label}, inside the {level}% interval"
            marks.judge(what, covered / sets, least=least / sets, most=most / sets, style=".0%")
    converged = batch.counts["converged"] / sets
    marks.judge(f"converged, of {sets} sets", converged, least=LEAST_CONVERGED, style=".0%")
    return marks


def describe(results: list[dict]) -> pd.DataFrame:
    """The mean truth, estimate and 95% width, and the coverage, with q(x) at every fifth age."""
    shown = {QUANTITIES[name]: (name, 0) for name in ("growth", "abundance")}
    shown |= {f"q({age})": ("mortality", age) for age in AGES[::5]}
    rows = {}
    for label, (name, k) in shown.items():
        mean = {key: np.mean([r[name][key][k] for r in results]) for key in results[0][name]}
        rows[label] = {
            "truth": mean["truth"],
            "estimate": mean["median"],
            "95% width": mean["upper95"] - mean["lower95"],
            **{f"inside {p}%": np.mean([inside(r[name], p)[k] for r in results]) for p in LEVELS},
        }
    return pd.DataFrame(rows).T


def main() -> int:
    parser = study_parser(__doc__)
    parser.add_argument("--sets", type=int, default=30)
    options = parser.parse_args()
    if options.sets < 1:
        parser.error("--sets must be 1 or more")

    tasks = {f"set {k + 1}": Setting() for k in range(options.sets)}
    batch = run_tasks(one_set, tasks, **runner_options(options, "chain"))
    for name, error in batch.errors.items():
        print(f"{name} failed: {error}")
    if results := list(batch.results.values()):
        sizes = pd.DataFrame(results)[["identified", "carcasses"]].mean()
        print(
            f"{len(results)} simulated sets, with on average {sizes['identified']:.0f} animals "
            f"identified and {sizes['carcasses']:.0f} carcasses. Abundance is of all ages, "
            f"{Setting.horizon} years after the study."
        )
        print(describe(results).round(3).to_string(), end="\n\n")
    return judge(batch).status


if __name__ == "__main__":
    sys.exit(main())
