"""The simulated populations that the models are judged on: how each is made, fitted and marked.

Unless it says otherwise, each has 150 members in steady numbers, 15 years of 12 surveys, and
survival 0.95. The yearly chance of identification is 0.8 for a third of them and 0.3 for the rest.

    study = POPULATIONS["few visitors"].simulate(seed=1)

"Steady" and "decline" hold on average: births and deaths are random, so an estimate is judged
against its own study's truth.

``LIFE_CYCLES`` are options of ``resight.simulate`` for closed populations of about 200, over 30
years, in which mothers and all other animals are identified in 60% of years.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from unittest import mock

from scipy.special import logit

import resight
from resight.simulation import surveys

YEARS = 15
SURVIVAL = 0.95


class Mark(NamedTuple):
    """Bounds on a figure of ``validation.figures``, for the population's own fit or another."""

    figure: str
    least: float = -math.inf
    most: float = math.inf
    of: str = "own"


@dataclass(frozen=True)
class Population:
    """``fit`` has options of ``resight.fit``; ``beside`` names other fits, from `FITS`."""

    options: dict[str, Any]
    marks: tuple[Mark, ...]
    fit: dict[str, Any] = field(default_factory=dict)
    beside: tuple[str, ...] = ()
    assumed: bool = True  # whether it meets the assumptions of its own fit
    sets: int = 20
    window: tuple[int, int] | None = None  # of the trend
    photographed: float = surveys._PHOTOGRAPHED  # the share of a pod that is met
    pooled: bool = False  # its sites are kept from the fit

    def simulate(self, seed: int) -> resight.Study:
        with mock.patch.object(surveys, "_PHOTOGRAPHED", self.photographed):
            study = resight.simulate(seed=seed, **self.options)
        if self.pooled:
            return replace(study, histories=replace(study.histories, sites=None))
        return study

    def fitting(self, name: str) -> dict[str, Any]:
        """The options of ``resight.fit`` for the fit of this name."""
        options = self.fit | FITS[name]
        model = resight.ModelSpec.read(options.pop("model", "field"))
        return options | {"model": model.replace(**options.pop("changes", {}))}


FITS: dict[str, dict[str, Any]] = {
    "own": {},
    "no stays": {"changes": {"visitors": {"stay": 0}}},
    "yearly": {"model": "field"},
    "time": {"model": "time"},
    "clustered": {"model": "clustered"},
    # Where a model is there only to be objected to, a short run shows that.
    "brief clustered": {"model": "clustered", "chains": 2, "draws": 300},
}


def _chances(resident: float, transient: float) -> dict[str, float]:
    return {
        "detection": (resident + 2 * transient) / 3,
        "spread": float(logit(resident) - logit(transient)),
    }


PLAIN: dict[str, Any] = {
    "years": YEARS,
    "first_year": 2001,
    "residents": 50,
    "transients": 100,
    "survival": SURVIVAL,
    "recruitment": 1 - SURVIVAL,
    "surveys": 12,
    **_chances(0.8, 0.3),
}
_HALF_EFFORT = _chances(1 - 0.2**0.5, 1 - 0.7**0.5)["detection"]
_LATE_SITE = {"detection": (0, 0), "shares": (0.65, 0.35), "first_survey": (2001, 2008)}
_LATE_SITE |= {"moves": ((0.965, 0.035), (0.065, 0.935))}


def _within(figure: str, tolerance: float) -> Mark:
    return Mark(figure, -tolerance, tolerance)


COVERED = Mark("coverage", 0.9)
RIGHT = (_within("error", 0.05), COVERED, Mark("converged", 0.95))
WARNED = Mark("coverage if sound", 0.8)
NO_WIDER = Mark("width of own over this", most=1.1, of="no stays")
_TIDY = (*RIGHT, _within("survival error", 0.01))
_STAYING = (*RIGHT, _within("survival error", 0.015), _within("last years' error", 0.05))
_EFFECTS = (*RIGHT, Mark("worst coverage of an effect", 17 / 20))
_CONVERGES = Mark("converged", 39 / 40)
_ROBUST = {"model": "robust"}


def _plain(marks: tuple[Mark, ...], changes: dict[str, Any], **more: Any) -> Population:
    return Population(PLAIN | changes, marks, **more)


def _like_abaco(marks: tuple[Mark, ...], options: dict[str, Any], sets: int = 20) -> Population:
    return Population(options, marks, beside=("time",), sets=sets, window=(1996, 2009))


def _no_worse_for_stays(populations: dict[str, Population]) -> dict[str, Population]:
    """Letting visitors stay must cost little where they do not."""
    return {
        name: replace(one, marks=(*one.marks, NO_WIDER), beside=(*one.beside, "no stays"))
        for name, one in populations.items()
    }


_UNTIDY = {
    "plain": _plain(
        (*_TIDY, Mark("width of own over this", most=1.25, of="clustered")),
        {},
        beside=("clustered",),
    ),
    "few visitors": _plain(
        (*_TIDY, Mark("objected: animals seen once", 0.8, of="brief clustered")),
        {"visitors": 15},
        beside=("brief clustered",),
    ),
    "many visitors": _plain(_TIDY, {"visitors": 60}),
    "short visits": _plain(_TIDY, {"visitors": 80, "visit_surveys": 3}),
    "false IDs": _plain(_TIDY, {"false_ids": 0.03}),
    "time away": _plain(
        (*_TIDY, Mark("objected: runs of identifications", 0.8, of="brief clustered")),
        {"leave": 0.2, "back": 0.3},
        beside=("brief clustered",),
    ),
    "pods": _plain(_TIDY, {"pod_size": 10}),
    "tight pods": _plain(_TIDY, {"pod_size": 10}, photographed=1),
    "decline": _plain(
        (Mark("decline found by own less this", 0, of="clustered"),),
        {"recruitment": 0.7 ** (1 / (YEARS - 1)) - SURVIVAL},
        beside=("clustered",),
    ),
}
_HARD = {
    "doubled effort": _plain(
        (WARNED,),
        {
            "surveys": [6] * 7 + [12] * 8,
            "detection": [_HALF_EFFORT] * 7 + [PLAIN["detection"]] * 8,
        },
        assumed=False,
    ),
    "sparse": _plain((WARNED,), _chances(0.16, 0.07), assumed=False),
    "30 animals": _plain((WARNED,), {"residents": 10, "transients": 20}, assumed=False),
}
_SHORT = {
    "three years": _plain(
        (
            *(COVERED, _within("error", 0.08), _CONVERGES),
            Mark("width of own over this", most=0.8, of="yearly"),
        ),
        {"years": 3, "surveys": 16},
        fit=_ROBUST,
        beside=("yearly",),
        sets=40,
    ),
    "three years in pods": _plain(
        (WARNED, _CONVERGES),
        {"years": 3, "surveys": 16, "pod_size": 10},
        fit=_ROBUST,
        assumed=False,
        sets=40,
    ),
    # Twenty two-year studies hold 40 intervals, too few to tell a coverage of 95% from one of 87%.
    "two years": _plain((COVERED,), {"years": 2, "surveys": 16}, fit=_ROBUST, sets=100),
}
_LIKE_ABACO = {
    "abaco": _like_abaco(
        (
            *(Mark("coverage", 0.9, 0.98), Mark("coverage of residents", 0.9, 0.98)),
            *(Mark("converged", 0.95), Mark("own preferred", 0.51, of="time")),
            Mark("rejected by a check", 0.51, of="time"),
        ),
        {},
        sets=50,
    ),
    "homogeneous": _like_abaco(
        (
            *(COVERED, Mark("residents found", most=0.15)),
            Mark("own preferred", most=0.15, of="time"),
            Mark("rejected by a check", most=0.15, of="time"),
        ),
        {"heterogeneity": "none"},
    ),
    "continuous": _like_abaco((), {"heterogeneity": "continuous"}),
    "steady": _like_abaco((COVERED,), {"recruitment": 0.03}),
    "tenfold": _like_abaco((COVERED,), {"scale": 10}, sets=10),
}

KINDS: dict[str, dict[str, Population]] = {
    "stays": {
        "staying visitors": _plain(_STAYING, {"visitors": 25, "stay": 0.45}),
        "two-year visitors": _plain(_STAYING, {"visitors": 15, "visit_years": 2}),
    },
    "terms": {
        "size": _plain(_EFFECTS, {"size": True}, fit={"detection": "size", "survival": "size"}),
        "sex": _plain(_EFFECTS, {"sex": True}, fit={"survival": "sex"}),
        "injury": _plain(
            _EFFECTS,
            {"injury": True, "surveys": None, "secondary": 12},
            fit={"survival": "since(injured)"},
        ),
        "schools": _plain(
            (*RIGHT, Mark("needed c-hat", most=0.15)), {"schools": True}, fit={"by_group": True}
        ),
        "away by year": _plain(
            (COVERED, Mark("coverage of those present", 0.9)),
            {"years": 6, "leave": [0.05, 0.4, 0.1, 0.5, 0.1], "back": [0.5, 0.3, 0.8, 0.3, 0.7]},
            fit=_ROBUST | {"away": "year"},
        ),
    },
    "sites": {
        "three sites": _plain(
            (*RIGHT, Mark("coverage by site", 0.9), Mark("coverage of moves", 0.9)), {"sites": True}
        ),
        "late site": _plain((COVERED, _within("trend error", 0.1)), {"sites": _LATE_SITE}),
    },
    "growing": {
        "growing catalogue": _plain(
            (WARNED, Mark("raised: growing_catalogue", 0.9)),
            {"reach": [0.65] * 7 + [1] * 8},
            assumed=False,
        ),
        "late site pooled": _plain((WARNED,), {"sites": _LATE_SITE}, assumed=False, pooled=True),
    },
    "untidy": _no_worse_for_stays(_UNTIDY),
    "hard": _no_worse_for_stays(_HARD),
    "short": _no_worse_for_stays(_SHORT),
    "example": _no_worse_for_stays(_LIKE_ABACO),
}
POPULATIONS = {name: one for kind in KINDS.values() for name, one in kind.items()}

_AGED: dict[str, Any] = {
    "years": 30,
    "first_year": 1991,
    "residents": 0,
    "transients": 200,
    "heterogeneity": "none",
    "detection": 0.6,
}
LIFE_CYCLES: dict[str, dict[str, Any]] = {
    "known births": _AGED | {"life_cycle": True},
    "half the births unknown": _AGED | {"life_cycle": {"unknown_births": 0.5}},
}
