"""Small fits of awkward data, made once for the tests of figures and of the report."""

import json
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import resight as rs

NAMES = ("<b>Nick</b>", "=1+1", "$x_1$", r"_$\nonsense$")
SEASONS = tuple(f"$wet_{k}$ <i>" for k in range(7))
_QUICK = {"draws": 100, "tune": 100, "chains": 2, "seed": 1}


def quick_fit(histories, model="field", **options):
    with warnings.catch_warnings(action="ignore"):
        return rs.fit(histories, model=model, progress=False, **_QUICK, **options)


@cache
def awkward():
    """Hostile names, occasions in words, two of them unsurveyed; too short a run to converge."""
    detections = np.random.default_rng(1).random((24, 7)) < 0.7
    detections[:, [2, 4]] = False
    detections = detections[detections.any(axis=1)]
    ids = [*NAMES, "鯨\x07", *range(len(detections) - len(NAMES) - 1)]
    surveyed = detections.any(axis=0)
    return quick_fit(
        rs.Histories.from_array(detections, ids=ids, labels=SEASONS, surveyed=surveyed)
    )


@cache
def sparse():
    """Numbered occasions, and hardly any animal seen twice."""
    detections = np.random.default_rng(1).random((900, 6)) < 0.025
    return quick_fit(rs.Histories.from_array(detections[detections.any(axis=1)]))


@cache
def busy_study():
    """Visitors and time away, plain enough for a short fit to see."""
    troubles = {"visitors": 40, "leave": 0.25, "back": 0.3}
    return rs.simulate(seed=1, years=8, scale=0.6, detection=0.7, **troubles)


@cache
def busy():
    return quick_fit(busy_study().histories, resident_threshold=0.45)


@cache
def short_study(years):
    return rs.simulate(seed=1, years=years, scale=0.6, detection=0.8, surveys=8, leave=0.2)


@cache
def robust(years, model="robust"):
    return quick_fit(short_study(years).histories, model)


@cache
def aged(siler=False):
    options = {"years": 7, "scale": 0.5, "detection": 0.7, "heterogeneity": "none"}
    histories = rs.simulate(seed=1, life_cycle={"unknown_births": 0.7}, **options).histories
    curve = {"age": "siler", "sex_effect": "Normal(0, 0.5)"}
    return quick_fit(histories, rs.ModelSpec.read("ages").replace(survival=curve if siler else {}))


@cache
def shaped():
    """Sites, and animals of known size and seldom-known sex."""
    options = {"years": 6, "scale": 0.6, "detection": 0.7, "heterogeneity": "none"}
    histories = rs.simulate(seed=1, sites=True, size=True, sex=True, **options).histories
    return quick_fit(histories, "time", detection="size", survival="sex")


@cache
def away_by_year():
    return quick_fit(short_study(4).histories, "robust-constant", away="year")


def of_format_1():
    return rs.load(Path(__file__).parents[1] / "jollyseber" / "fit-format-1.nc")


def altered(fit, **settings):
    """The same draws under other recorded settings, to reach a case without compiling its model."""
    tree = fit.idata.copy()
    stored = json.loads(tree.attrs["resight"])
    if (converged := settings.get("diagnosis", {}).get("converged")) is not None:
        measures = {"rhat_max": 1.0 if converged else 1.2, "ess_min": 1000, "divergences": 0}
        settings["diagnosis"] = settings["diagnosis"] | measures
    for key, value in settings.items():
        stored[key] = stored[key] | value if isinstance(value, dict) else value
    tree.attrs = tree.attrs | {"resight": json.dumps(stored)}
    return rs.Fit(tree)


def with_concerns(fit, *concerns):
    """The same fit, with these concerns in place of its own."""
    copy = rs.Fit(fit.idata)
    vars(copy)["_diagnosis"] = replace(fit.diagnose(), concerns=concerns, warnings=())
    return copy
