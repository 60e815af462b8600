"""Power studies: would this effort, for this many years, detect a decline?"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field
from scipy.optimize import brentq

from resight._core.concerns import announce
from resight._core.errors import InputError
from resight._core.files import PathLike
from resight._core.seeds import derive_seed
from resight._core.toml import Settings, validate
from resight.jollyseber.spec import ModelSpec
from resight.simulation.settings import MAX_YEARS, USUAL_SURVEYS, StudyDesign
from resight.simulation.simulation import run_design
from resight.studies.batch.runner import run_tasks
from resight.studies.fit_settings import Fitting
from resight.studies.performance import Power, tabulate

# With the simulator's usual survival of 0.945, this keeps a population steady.
_STEADY_RECRUITMENT = 0.055
_USUAL_DETECTION = 0.3


class _Question(Settings):
    decline: float = Field(ge=0, lt=1)
    years: int = Field(ge=2, le=MAX_YEARS)
    decline_years: int | None = Field(ge=2, le=MAX_YEARS)
    survey_detection: float | None = Field(gt=0, lt=1)
    studies: int = Field(ge=2, le=100_000)
    certainty: float = Field(gt=0.5, lt=1)
    group: Literal["all", "resident", "transient"]
    window: tuple[int, int] | None


@dataclass(frozen=True)
class _Trial:
    """All that a worker needs. The number of studies and the certainty may change on resuming."""

    design: StudyDesign
    fitting: Fitting
    group: str
    window: tuple[int, int]


def power(
    *,
    decline: float = 0.3,
    years: int = 10,
    decline_years: int | None = None,
    detection: float | list[float] | None = None,
    survey_detection: float | None = None,
    studies: int = 100,
    certainty: float = 0.95,
    group: str = "all",
    window: tuple[int, int] | None = None,
    model: ModelSpec | PathLike | None = None,
    chains: int = 4,
    draws: int | None = None,
    tune: int | None = None,
    seed: int | None = None,
    directory: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **design: Any,
) -> Power:
    """Simulate and fit many studies of a declining population, and count those that notice.

    Parameters
    ----------
    decline
        The share by which expected abundance falls from the first year to the last, before any
        ``removal``. With 0, the power is the rate of false alarms.
    years, detection
        The effort: how many years, and the average animal's yearly chance of being identified
        (0.3 by default).
    decline_years
        Let the population fall at the yearly rate that makes ``decline`` in a study of this many
        years, so that studies of different lengths can be compared.
    survey_detection
        In place of ``detection``: the chance on one survey, so that more ``surveys`` find more.
    studies
        How many studies to simulate. With 100, the Monte Carlo error of power is at most 0.05.
    certainty
        A study detects the decline if its fit converges and P(decline) is at least this.
    group
        Whose decline to look for: ``"all"``, ``"resident"`` or ``"transient"``.
    window
        The two years to compare; by default the second and the last but one with a survey, since
        estimates at the ends lean on the prior. A robust model has no such ends, and uses them.
    model, chains, draws, tune
        As in `resight.fit`: by default ``field``, or the default that ``directory`` was begun with.
    seed
        The result depends on this alone, not on where or in what order the fits run.
    directory
        A folder that keeps finished fits, so that a study can be resumed or extended.
    workers, scheduler
        The number of local processes (by default one a core), or a Dask scheduler's address.
    progress
        Whether to show a progress bar.
    **design
        Other options of `resight.simulate`. Give at most one of ``survival`` and ``recruitment``:
        the other is solved to make the decline. By default recruitment is 0.055. With a
        ``life_cycle``, survival is changed by one factor at every age.

    Returns
    -------
    Power
    """
    asked: dict[str, Any] = {"decline": decline, "studies": studies, "certainty": certainty}
    asked |= {"years": years, "decline_years": decline_years, "survey_detection": survey_detection}
    question = validate(_Question, asked | {"group": group, "window": window}, "Power")
    fitting = Fitting.checked(model, directory, chains=chains, draws=draws, tune=tune)
    options = _effort(design | {"years": years}, detection, question, fitting.model)
    if question.decline_years:
        share = (question.years - 1) / (question.decline_years - 1)
        question = question.model_copy(update={"decline": 1 - (1 - question.decline) ** share})
    declining = declining_design(question.decline, options)
    survival = fitting.model.survival
    if (survival.age or survival.sex_effect is not None) and not declining.life_cycle:
        raise InputError(
            f"The model '{fitting.model.name}' needs animals of known age or sex. Add 'life_cycle'."
        )
    if group != "all" and (not declining.has_groups or fitting.model.clusters == 1):
        raise InputError(
            f"Group '{group}' needs two groups in the simulation and clusters in the model. "
            "Use group 'all'."
        )
    trial = _Trial(declining, fitting, group, _window(question.window, declining, fitting.model))
    batch = run_tasks(
        partial(_one_study, trial),
        dict.fromkeys(f"study {k}" for k in range(1, question.studies + 1)),
        seed=seed,
        directory=directory,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
    start, end = (declining.growth[declining.labels.index(year)] for year in trial.window)
    result = Power(
        studies=tabulate(batch, question.certainty),
        decline=question.decline,
        window=trial.window,
        expected_change=float(end / start - 1),
        certainty=question.certainty,
        group=group,
        model=fitting.model.name,
        design=declining.model_dump(exclude_defaults=True) | {"years": declining.years},
        seed=batch.seed,
    )
    announce(result.concerns)
    return result


def _effort(
    options: dict[str, Any], detection: Any, question: _Question, model: ModelSpec
) -> dict[str, Any]:
    """The simulator's options, with a yearly detection and the surveys that the model needs."""
    chance = question.survey_detection
    if chance and detection is not None:
        raise InputError(
            "Give 'detection' for a year or 'survey_detection' for a survey, not both."
        )
    if (chance or model.surveys) and options.get("surveys") is None:
        options = options | {"surveys": USUAL_SURVEYS}
    if chance:
        effort = validate(StudyDesign, {key: options[key] for key in ("years", "surveys")}, "Power")
        detection = [1 - (1 - chance) ** count for count in effort.surveys or ()]
    return options | {"detection": _USUAL_DETECTION if detection is None else detection}


def declining_design(decline: float, options: dict[str, Any]) -> StudyDesign:
    """The design, with the constant survival or recruitment that makes the decline."""
    options = {name: value for name, value in options.items() if value is not None}
    if options.get("life_cycle") not in (None, False):
        return _declining_cycle(decline, options)
    if {"survival", "recruitment"} <= options.keys():
        raise InputError(
            "Give 'survival' or 'recruitment', not both: the other is solved to make the decline."
        )
    known, solved = "survival", "recruitment"
    if known not in options:
        known, solved = solved, known
        options.setdefault(known, _STEADY_RECRUITMENT)
    draft = validate(StudyDesign, options | {solved: 0}, "Power")
    given = np.array(getattr(draft, known))

    def excess(rate: float) -> float:
        return np.log(np.maximum(given + rate, 1e-300)).repeat(repeats) @ draft.durations - target

    repeats, target = (draft.years - 1) // len(given), np.log1p(-decline)
    if excess(0) > 0:
        raise InputError(
            f"With this {known} the population cannot fall by {decline:.0%} in {draft.years} "
            f"years, even with no {solved}. Lower '{known}' or 'decline', or add years."
        )
    return validate(StudyDesign, options | {solved: brentq(excess, 0, 1)}, "Power")


def _declining_cycle(decline: float, options: dict[str, Any]) -> StudyDesign:
    """Every animal, breeding or not, must survive the year: a factor on that is one on growth."""
    draft = validate(StudyDesign, options, "Power")
    cycle = draft.life_cycle
    assert cycle
    factor = (1 - decline) ** (1 / (draft.years - 1)) / cycle.growth
    survival = [factor * rate for rate in cycle.survival]
    if max(survival) > 0.99:
        raise InputError(
            f"This life cycle falls by more than {decline:.0%} in {draft.years} years unless "
            "survival is over 0.99. Raise its 'calving' or 'decline'."
        )
    changed = cycle.model_dump() | {"survival": survival}
    return validate(StudyDesign, options | {"life_cycle": changed}, "Power")


def _window(
    asked: tuple[int, int] | None, design: StudyDesign, model: ModelSpec
) -> tuple[int, int]:
    surveyed = [year for year in design.labels if year not in design.unsurveyed]
    if len(surveyed) < 4 and not model.surveys:
        raise InputError(
            f"A trend needs at least 4 surveyed years, not {len(surveyed)}. Add years, or use the "
            "model 'robust'."
        )
    if asked is None:
        return (surveyed[0], surveyed[-1]) if model.surveys else (surveyed[1], surveyed[-2])
    first, last = (surveyed[1], surveyed[-2]) if model.tie_ends else (surveyed[0], surveyed[-1])
    if not first <= asked[0] < asked[1] <= last:
        raise InputError(
            f"'window' is {asked[0]} to {asked[1]}. Give an earlier and a later year, from {first} "
            f"to {last}."
        )
    return asked


def _one_study(trial: _Trial, _: None, seed: int) -> dict[str, Any]:
    """Simulate, fit, and set the estimates within the window beside the truth."""
    study = run_design(trial.design, seed)
    fit = trial.fitting.run(study.histories, derive_seed(seed, "fit"))
    trend = fit.trend(*trial.window, group=trial.group)
    truth = study.truth[study.truth["group"] == trial.group].set_index("occasion")
    truth = truth.loc[trial.window[0] : trial.window[1]]
    abundance = truth["abundance"].to_numpy()
    if not abundance.all():
        raise InputError("The simulated population died out. Start with more animals.")
    yearly = fit.abundance(trial.group).set_index("occasion").loc[truth.index]
    survival = (
        fit.idata["posterior"]["survival"]
        .sel(group=trial.group, interval=truth.index[1:].tolist())
        .mean("interval")
    )
    return {
        "converged": fit.diagnose().converged,
        "animals": study.histories.animals,
        "p_decline": trend.p_decline,
        "true_change": abundance[-1] / abundance[0] - 1,
        "change": trend.change["median"],
        "change_lower95": trend.change["lower95"],
        "change_upper95": trend.change["upper95"],
        "abundance_bias": (yearly["median"] / abundance - 1).mean(),
        "abundance_coverage": (
            (yearly["lower95"] <= abundance) & (abundance <= yearly["upper95"])
        ).mean(),
        "survival_bias": float(survival.median()) - truth["survival"].iloc[1:].mean(),
    }
