"""A model together with its data: all that one fit starts from, without importing PyMC."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight._core.arguments import whole
from resight._core.errors import InputError
from resight.histories import Histories
from resight.histories.core import MIN_OCCASIONS, has_recaptures, require_fittable
from resight.jollyseber._fast.kernel import Kernel
from resight.jollyseber._fast.unique import pool
from resight.jollyseber.likelihood.process import Fates, catalogue, fates_of
from resight.jollyseber.model.ages import Cohorts, find_cohorts
from resight.jollyseber.model.covariates import Covariates, CovariateSource, read_covariates
from resight.jollyseber.model.strandings import Strandings, read_strandings
from resight.jollyseber.priors import Prior
from resight.jollyseber.spec import ModelSpec, priors_of

# The three parts of the model, and the dimension that each varies along.
ROWS = {"detection": "occasion", "survival": "interval", "entry": "occasion"}
RESERVED_GROUPS = ("all", "resident", "transient", "total")
ROWS_PER_ANIMAL, MOST_ROWS_PER_ANIMAL = 4, 64
_MOST_GROUPS = 12
_FLOOR_SHARE, _FLOOR_CASES = 0.2, 20
# a in psi ~ Beta(a, 1). Near 0 it gives Link's scale prior, proportional to 1 / N.
_INCLUSION_SHAPES = {"uniform": 1.0, "scale": 0.001, "all": math.inf}


@dataclass(frozen=True, eq=False)
class Design:
    """A model, the data that it is fitted to, and how many all-zero rows augment them."""

    histories: Histories
    spec: ModelSpec
    augmentation: int
    by_group: bool = False
    covariates: Mapping[str, Covariates] = field(default_factory=dict)
    strandings: Strandings | None = None
    c_hat: float = 1.0  # the likelihood is raised to the power 1 / c_hat
    chosen_augmentation: bool = False  # by us, and not by the user

    def __post_init__(self) -> None:
        if not self.by_group:
            return
        names = self.known_groups
        if not 2 <= len(names) <= _MOST_GROUPS:
            raise InputError(
                f"Fitting by group needs 2 to {_MOST_GROUPS} known groups, and the data have "
                f"{len(names)}. Name the column that holds them with --groups."
            )
        for name in set(names) & {*RESERVED_GROUPS, *["present"] * bool(self.spec.surveys)}:
            raise InputError(
                f"A known group is called '{name}', which results use for another purpose. "
                f"Rename it in the data, for example to 'known {name}'."
            )

    @cached_property
    def known_groups(self) -> tuple[str, ...]:
        return tuple(sorted(set(self.histories.groups or ()))) if self.by_group else ()

    @cached_property
    def group(self) -> NDArray[np.int64]:
        """The number of each animal's known group."""
        if not self.by_group:
            return np.zeros(self.histories.animals, np.int64)
        return np.unique(np.array(self.histories.groups), return_inverse=True)[1]

    @property
    def groups(self) -> int:
        return max(len(self.known_groups), 1)

    @cached_property
    def fates(self) -> Fates:
        return fates_of(self.histories, self.spec.fix_known_states)

    @cached_property
    def catalogue(self) -> NDArray[np.int8]:
        return catalogue(self.histories, self.fates)

    @cached_property
    def may_visit(self) -> NDArray[np.bool_]:
        """The animals identified once, of whom nothing is known afterwards."""
        histories = self.histories
        once = (histories.detections.sum(axis=1) == 1) & (self.fates.last == histories.last)
        if self.cohorts:
            once &= ~self.cohorts.aged
        return once & ((histories.dead_by < 0) | histories.removed)

    @cached_property
    def cohorts(self) -> Cohorts | None:
        survival = self.spec.survival
        if self.closed or (survival.age is None and survival.sex_effect is None):
            return None
        return find_cohorts(self.histories, survival)

    @cached_property
    def _identifications(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Pairs of an animal and a survey, and the occasion of each survey that the model sees."""
        histories = self.histories
        if self.spec.surveys and histories.surveys:
            return histories.surveys.identifications, histories.surveys.occasion
        surveyed = np.flatnonzero(histories.surveyed)
        return np.argwhere(histories.detections[:, surveyed]), surveyed

    @property
    def survey_occasions(self) -> NDArray[np.int64]:
        return self._identifications[1]

    @cached_property
    def counts(self) -> NDArray[np.int32]:
        """Identifications by animal and occasion. A yearly model sees one at most."""
        (animal, survey), counts = (
            self._identifications[0].T,
            np.zeros_like(self.catalogue, np.int32),
        )
        np.add.at(counts, (animal, self.survey_occasions[survey]), 1)
        return counts

    @cached_property
    def kernel(self) -> Kernel:
        pooled = pool(
            self.counts,
            self.fates,
            group=self.group,
            cohorts=self.cohorts.of_animals if self.cohorts else None,
            may_visit=self.may_visit if self.has_visitors else None,
        )
        return Kernel(
            pooled,
            self.histories.intervals,
            self.survey_occasions,
            np.bincount(self._identifications[0][:, 1], minlength=len(self.survey_occasions)),
            self.spec.clusters * self.groups,
            self.augmentation,
            _INCLUSION_SHAPES[self.spec.inclusion],
        )

    @property
    def closed(self) -> bool:
        return self.histories.occasions == 1

    @property
    def as_in_mark(self) -> bool:
        """Whether entrants are all here, and each occasion's own surveys count those present."""
        return bool(self.spec.surveys and self.spec.surveys.conventions)

    @property
    def zero_sds(self) -> tuple[str, ...]:
        """SDs that ``clustered`` has and later defaults leave out. Results keep them, at 0."""
        names = "detection_cluster_year_sd", "survival_cluster_year_sd"
        later = self.spec.format > 1 and self.spec.clusters > 1
        return tuple(name for name in names if later and name not in self.priors)

    @property
    def has_visitors(self) -> bool:
        return "visitors_ratio" in self.priors

    @cached_property
    def floor(self) -> float:
        """The least level of detection that a cluster of members can have."""
        floor = self.spec.detection.floor
        return self.usual_floor if floor == "auto" else floor or 0.0

    @cached_property
    def usual_floor(self) -> float:
        """A fifth of the rate at which animals are identified between their first and last time."""
        histories = self.histories
        surveyed, again = np.cumsum(histories.surveyed), histories.last > histories.first
        cases = np.sum((surveyed[histories.last] - surveyed[histories.first] - 1)[again])
        found = np.sum(histories.detections.sum(axis=1)[again] - 2)
        return float(_FLOOR_SHARE * found / cases) if cases >= _FLOOR_CASES else 0.0

    @property
    def may_grow(self) -> bool:
        """Whether the augmentation may be raised."""
        most = MOST_ROWS_PER_ANIMAL * self.histories.animals
        return self.chosen_augmentation and self.augmentation < most

    @property
    def records_deaths(self) -> bool:
        return not self.spec.fix_known_states and bool((self.histories.dead_by >= 0).any())

    @property
    def extended_histories(self) -> int:
        """How many histories are lengthened by sightings out of season."""
        histories = self.histories
        used = self.spec.fix_known_states or histories.use_out_of_season
        return int(np.sum(histories.alive_until > histories.last)) if used else 0

    @property
    def fixes_states(self) -> bool:
        """Whether states are taken as known without modelling how they came to be known."""
        return self.spec.fix_known_states or self.extended_histories > 0

    @cached_property
    def priors(self) -> dict[str, Prior]:
        """The priors that this fit uses."""
        priors = priors_of(self.spec)
        for part in ROWS:
            if self.by_group:
                priors[f"{part}_group_effect"] = priors[f"{part}_effect"]
            if part not in self.covariates:
                del priors[f"{part}_effect"]
        used = {
            "recording": self.records_deaths,
            "group_share": self.by_group,
            "concentration": self.spec.clusters > 1,
            "visitors_detection": bool(self.spec.surveys),
            "survival_growth": bool(self.strandings and not self.strandings.followed),
        }
        # What too few occasions cannot show is left out. Two cannot tell a visit or an absence
        # from a death.
        unseen: tuple[str, ...] = ()
        if self.histories.surveyed.sum() < MIN_OCCASIONS:
            unseen += "visitors", "away"
        if self.histories.occasions < MIN_OCCASIONS:
            unseen += "survival_year", "entry_year", "entry_walk", "entry_cluster_year"
        if self.closed:
            unseen += "survival", "entry", "detection_year", "detection_cluster_year"
        return {n: p for n, p in priors.items() if used.get(n, True) and not n.startswith(unseen)}

    @property
    def structure(self) -> str:
        """All that shapes the graph. Sizes, data and the priors' arguments are its inputs."""
        spec = self.spec
        families = sorted((name, prior.family) for name, prior in self.priors.items())
        terms = spec.detection.floor is None, spec.surveys is None, spec.survival.age == "siler"
        by_survey = [found.by_survey for found in self.covariates.values()]
        strandings = self.strandings and self.strandings.followed
        return repr(
            (families, spec.tie_ends, terms, by_survey, strandings, self.closed, self.zero_sds)
        )


def make_design(
    histories: Histories,
    model: Any,
    augmentation: int | None = None,
    by_group: bool = False,
    covariates: dict[str, CovariateSource | None] | None = None,
    ages_at_death: Any = None,
) -> Design:
    if not isinstance(histories, Histories):
        raise InputError(
            f"Expected Histories, not {type(histories).__name__}. Pass the data through "
            "resight.read first."
        )
    spec = ModelSpec.read(model)
    if spec.surveys or histories.surveyed.sum() < MIN_OCCASIONS:
        require_enough(histories, spec)
    surveys = histories.surveys.labels if spec.surveys and histories.surveys else ()
    chosen = augmentation is None and spec.augmentation is None
    if augmentation is None:
        default = ROWS_PER_ANIMAL * histories.animals
        augmentation = default if spec.augmentation is None else spec.augmentation
    read = {
        part: read_covariates(
            source, part, [histories.labels[t] for t in own_rows(histories, spec, part)], surveys
        )
        for part, source in (covariates or {}).items()
        if source is not None
    }
    rows = whole("augmentation", augmentation, 0, 10**9)
    strandings = None if ages_at_death is None else read_strandings(ages_at_death, spec)
    c_hat = spec.c_hat if isinstance(spec.c_hat, float) else 1.0
    return Design(histories, spec, rows, bool(by_group), read, strandings, c_hat, chosen)


def require_enough(histories: Histories, spec: ModelSpec) -> None:
    """Refuse histories that hold too little for this model."""
    if not spec.surveys:
        require_fittable(histories)
    elif histories.surveys is None:
        raise InputError(
            f"The model '{spec.name}' needs the surveys within each occasion, and these histories "
            "have none. Give a log with a full date in every row, or --pool for the columns of a "
            "table or MARK file."
        )
    elif len(histories.surveys.labels) == histories.surveyed.sum():
        require_fittable(histories)
    elif not has_recaptures(histories.surveys):
        raise InputError(
            "No recaptures: no animal was identified on two surveys, so nothing can be estimated. "
            "Check that the IDs name animals, not photographs or encounters."
        )


def own_rows(histories: Histories, spec: ModelSpec, part: str) -> NDArray[np.int64]:
    """The occasions that have their own effect; for a rate over an interval, those that end one."""
    if part == "detection":
        surveyed = np.flatnonzero(histories.surveyed)
        return surveyed[1:-1] if spec.tie_ends else surveyed
    from_first = part == "entry" and spec.entry.first is None
    return np.arange(0 if from_first else 1, histories.occasions)
