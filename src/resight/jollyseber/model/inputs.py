"""The dimensions and data of the PyMC graph, and the kernel's inputs from its variables."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import helmert

from resight.jollyseber._fast.segments import Rates
from resight.jollyseber.likelihood.process import movement, moves_in
from resight.jollyseber.model.ages import OLDEST
from resight.jollyseber.model.design import ROWS, Design, own_rows

type Array = NDArray[Any]

# The variables that the kernel's inputs come from. Every model has the first three.
INPUT_DIMS = {
    "entry": ("occasion", "component"),
    "logit_detection": ("occasion", "component"),
    "logit_survival": ("interval", "component"),
    "survey_effects": ("survey",),
    "age_effects": ("age_level",),
    "visitor_ratio": ("occasion",),
    "visitor_detection": ("occasion",),
    "visitor_orders": ("sighting",),
    "survival_sex_effect": (),
    "recording": (),
    "away_leave": (),
    "away_back": (),
}
# Roughly the precision that one animal gives to the logit of a year's or a survey's detection.
_INFORMATION = {"year": 0.2, "survey": 0.7}


def kernel_rates(named: Mapping[str, Any], data: Mapping[str, Any]) -> Rates:
    """The kernel's inputs, from the model's variables by name: tensors, or arrays of draws."""
    moving: tuple[Any, Any, Any] = 0.0, 1.0, 0.0
    if "away_leave" in named:
        chances = named["away_leave"][..., None], named["away_back"][..., None]
        leave, back, away = movement(*chances, data["moves"])
        moving = leave, back, away * data["entrants_away"]
    ages: Any = named["age_effects"][..., data["cohort_level"]] if "age_effects" in named else 0.0
    if "survival_sex_effect" in named:
        ages += named["survival_sex_effect"][..., None, None] * data["cohort_sex"]
    return Rates(
        named["entry"],
        named["logit_detection"],
        named["logit_survival"],
        named.get("survey_effects", 0.0),
        ages,
        *moving,
        named.get("recording", np.zeros(()))[..., None],
        named.get("visitor_ratio", 0.0),
        named.get("visitor_orders", 0.0),
    )


def coords_of(design: Design) -> dict[str, list[Any]]:
    histories, spec, names = design.histories, design.spec, design.known_groups
    coords: dict[str, Any] = {
        "occasion": histories.labels,
        "interval": histories.labels[1:],
        "cluster": range(spec.clusters),
        "component": range(spec.clusters * design.groups),
        "contrast": [f"{name} vs {names[0]}" for name in names[1:]],
    }
    for part in ROWS:
        coords[f"{part}_wave"] = range(1, len(own_rows(histories, spec, part)))
    for part, covariates in design.covariates.items():
        coords[f"{part}_covariate"] = covariates.names
    if spec.surveys or design.cohorts:
        coords["survey"] = range(1, len(design.survey_occasions) + 1)
        coords["sighting"] = range(len(design.kernel.pooled.rows.sightings))
    if isinstance(classes := spec.survival.age, tuple):
        coords["age_level"], coords["age_class"] = classes, classes[:-1]
    elif classes:
        coords["age_level"], coords["siler_term"] = range(OLDEST * 3 // 2 + 1), range(5)
    return {name: list(labels) for name, labels in coords.items()}


def rate_data(design: Design) -> dict[str, Array]:
    """The data that `kernel_rates` needs."""
    data = {
        "moves": moves_in(design.histories.intervals),
        "entrants_away": np.array(1.0 - design.as_in_mark),
    }
    if cohorts := design.cohorts:
        sexes = np.broadcast_to(cohorts.sex[:, None], cohorts.level.shape)
        data |= {"cohort_level": cohorts.level, "cohort_sex": sexes}
    return data


def data_of(design: Design) -> dict[str, Array]:
    histories, clusters = design.histories, design.spec.clusters
    occasions, own = np.arange(histories.occasions), own_rows(histories, design.spec, "detection")
    data: dict[str, Any] = rate_data(design) | {
        "sizes": [math.prod(shape) for shape in design.kernel.shapes],
        "groups": design.groups,
        "floor": design.floor,
        "c_hat": design.c_hat,
        "tied_to": np.clip(occasions, own[0], own[-1]),
        "first_occasion": (occasions == 0).astype(float),
        "entry_years": np.append(0.0, histories.intervals),
        "last_cluster": np.arange(clusters) == clusters - 1,
        "contrasts": np.eye(design.groups)[:, 1:],
    }
    for name, prior in design.priors.items():
        for key, value in zip(prior.argument_names, prior.arguments, strict=True):
            data[f"{name}_{key}"] = value
    for part in ROWS:
        data |= _years(design, part, np.cumsum(data["entry_years"]))
    if design.spec.surveys or design.cohorts:
        data |= _sightings(design)
    if design.spec.survival.age == "siler":
        data["least_age"] = design.spec.survival.least_age or 1
    if design.strandings:
        data |= design.strandings.data
    return {name: np.array(value, order="C") for name, value in data.items()}


def _years(design: Design, part: str, times: Array) -> dict[str, Array]:
    """The basis of a part's year effects, and its covariates."""
    histories = design.histories
    rows = own_rows(histories, design.spec, part)
    columns, data = {}, {}
    columns["waves"], data["walk"] = _waves(times[rows])
    data["information"] = 0 * data["walk"]
    if part == "detection" and design.spec.detection.weighted_years:
        # Where few animals are known to be alive, detection is confounded with entry and survival.
        # Counted in full towards the mean, that doubt drags all other years along.
        known = (histories.first[:, None] < rows) & (rows < histories.last[:, None])
        cases = known.sum(axis=0) + np.sum(design.counts[:, rows] > 1, axis=0) + 1e-9
        # Each year is set against those that are better known, which the data judge nearly apart.
        waves = helmert(len(rows)).T[np.argsort(np.argsort(-cases, kind="stable"))]
        columns["waves"] = waves - cases @ waves / cases.sum()
        data["information"] = _INFORMATION["year"] * cases @ columns["waves"] ** 2
    if part in design.covariates:
        found = design.covariates[part]
        (data if found.by_survey else columns)["covariates"] = found.standardised
    for name, values in columns.items():
        padded = np.zeros((histories.occasions, values.shape[1]))
        padded[rows] = values
        data[name] = padded[1:] if ROWS[part] == "interval" else padded
    return {f"{part}_{name}": values for name, values in data.items()}


def _sightings(design: Design) -> dict[str, Any]:
    """What the effects of surveys, and a visitor's identifications on them, are worked out from."""
    histories, occasion = design.histories, design.survey_occasions
    when, times = design.kernel.pooled.rows.sightings.T
    ends = np.cumsum(np.bincount(occasion, minlength=histories.occasions))
    # No visitor's birth is known. The likelihood leaves out the chance that a member's is not, so
    # it is taken from visitors too.
    unaged = np.ones(histories.occasions)
    if design.cohorts:
        again = histories.last > histories.first
        members = np.bincount(histories.first, again, histories.occasions)
        aged = np.bincount(histories.first, again & design.cohorts.aged, histories.occasions)
        usual = (members.sum() - aged.sum() + 1) / (members.sum() + 1)
        unaged = (members - aged + usual) / (members + 1)
    return {
        "survey_occasion": occasion,
        "surveys_each": len(occasion) / histories.surveyed.sum(),
        "surveys_information": _INFORMATION["survey"] * design.kernel.identified,
        "sighting_occasion": when,
        "sighting_times": times,
        "sighting_surveys": np.column_stack([np.append(0, ends)[when], ends[when]]),
        "sighting_offset": -np.log(unaged[when]),
    }


def _waves(times: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """An orthonormal basis of effects that sum to zero, and a unit random walk's variance in each.

    Independent year effects have equal variance in any such basis. In this one a random walk is
    independent too, so the sum of both needs only one set of parameters.
    """
    if len(times) < 2:
        return np.zeros((len(times), 0)), np.zeros(0)
    steps = np.diff(np.eye(len(times)), axis=0) / np.sqrt(np.diff(times))[:, None]
    precision, basis = np.linalg.eigh(steps.T @ steps)
    return basis[:, 1:] * np.where(basis[0, 1:] < 0, -1, 1), 1 / precision[1:]
