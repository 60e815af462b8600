"""A model together with its data: all that one fit starts from, without importing PyMC."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight._core.arguments import whole
from resight._core.errors import InputError
from resight.histories import Histories
from resight.histories.conventions import UNKNOWN_GROUP
from resight.histories.core import MIN_OCCASIONS, has_recaptures, require_fittable
from resight.jollyseber import hmm
from resight.jollyseber._fast.kernel import HistoriesKernel
from resight.jollyseber._fast.segments import Rates
from resight.jollyseber._fast.unique import IMPOSSIBLE, Unique, unique_histories
from resight.jollyseber.design.covariates import HEADINGS, Covariates, read_covariates
from resight.jollyseber.design.inputs import NUMBERS, RATE_DIMS, data_of
from resight.jollyseber.design.predictors import TABLES, Predictors, own_rows, written_terms
from resight.jollyseber.design.records import Fates, catalogue, fates_of, sites_of
from resight.jollyseber.design.strandings import Strandings, read_strandings
from resight.jollyseber.design.strata import Cohorts, Strata
from resight.jollyseber.design.terms import Term
from resight.jollyseber.hmm import Array, Indices
from resight.jollyseber.priors import Prior
from resight.jollyseber.spec import ModelSpec, priors_of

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
    covariates: Mapping[str, Sequence[Covariates]] = field(default_factory=dict)
    strandings: Strandings | None = None
    c_hat: float = 1.0  # the likelihood is raised to the power 1 / c_hat
    chosen_augmentation: bool = False  # by us, and not by the user
    before_format_3: bool = False  # see `Predictors`

    @cached_property
    def predictors(self) -> Predictors:
        study = self.histories, self.spec, self._stated, self.covariates, self.by_group
        return Predictors(*study, self.counts, self.survey_occasions, self.before_format_3)

    @property
    def terms(self) -> Mapping[str, tuple[Term, ...]]:
        return self.predictors.terms

    @property
    def strata(self) -> Strata:
        return self.predictors.strata

    @property
    def cohorts(self) -> Cohorts:
        return self.predictors.cohorts

    @property
    def has_cohorts(self) -> bool:
        """Whether rates change with what is learnt of an animal, such as its age."""
        return len(self.cohorts.stratum) > len(self.strata.pool)

    @property
    def known_groups(self) -> tuple[str, ...]:
        """Those that the model tells apart."""
        return self.predictors.names.group.levels if self.predictors.splits_groups else ()

    @cached_property
    def group_of_strata(self) -> Indices:
        group = self.predictors.names.group
        return self.strata.values(group) if self.known_groups else 0 * self.strata.pool

    @property
    def sites(self) -> tuple[str, ...]:
        return self.histories.sites.names if self.histories.sites else ()

    @cached_property
    def surveyed(self) -> NDArray[np.bool_]:
        """Occasions x sites."""
        sites = self.histories.sites
        return sites.surveyed if sites else self.histories.surveyed[:, None]

    @cached_property
    def fates(self) -> Fates:
        return fates_of(self.histories, self.spec.fix_known_states)

    @cached_property
    def futures(self) -> hmm.Futures:
        """With a record for each mixture term."""
        option, cohorts = self.unique.option, self.cohorts
        says = catalogue(self.histories, self.fates)[cohorts.animal[option]]
        cohort = cohorts.cohort[option]
        return hmm.Futures.of(says, cohorts.stratum[cohort], cohort, cohorts.detection_class)

    @cached_property
    def _visiting(self) -> Array:
        """What is added to each animal's log chance as a visitor."""
        histories, names = self.histories, self.predictors.names
        aged = names.aged & bool(names.ages)
        members = (
            aged
            | histories.photographed_otherwise
            | ((histories.dead_by >= 0) & ~histories.removed)
        )
        again = histories.last > histories.first
        if not self.has_stays:
            members |= again | (self.fates.last > histories.last)
        # No visitor's birth is known. The likelihood leaves out the chance that a member's is not,
        # so it is taken from visitors too.
        found, known = (
            np.bincount(histories.first, x, histories.occasions) for x in (again, again & aged)
        )
        usual = (found.sum() - known.sum() + 1) / (found.sum() + 1)
        unaged = (found - known + usual) / (found + 1)
        return np.where(members, IMPOSSIBLE, -np.log(unaged[histories.first])) * self.has_visitors

    @cached_property
    def _identifications(self) -> tuple[Indices, Indices]:
        """Pairs of an animal and a survey, and each survey's occasion x sites + site."""
        histories = self.histories
        if self.spec.surveys and histories.surveys:
            return histories.surveys.identifications, histories.surveys.occasion
        cells, (animal, t) = np.flatnonzero(self.surveyed), np.nonzero(histories.detections)
        cell = t * self.surveyed.shape[1] + sites_of(histories)[animal, t]
        return np.column_stack([animal, np.searchsorted(cells, cell)]), cells

    @property
    def survey_occasions(self) -> Indices:
        return self._identifications[1] // self.surveyed.shape[1]

    @cached_property
    def counts(self) -> NDArray[np.int32]:
        """Identifications by animal and occasion. A yearly model sees one at most."""
        animal, survey = self._identifications[0].T
        counts = np.zeros(self.histories.detections.shape, np.int32)
        np.add.at(counts, (animal, self.survey_occasions[survey]), 1)
        return counts

    @cached_property
    def unique(self) -> Unique:
        where, sites = sites_of(self.histories), self.surveyed.shape[1]
        return unique_histories(self.counts, where, sites, self.fates, self.cohorts, self._visiting)

    @cached_property
    def shapes(self) -> Rates:
        """Of the likelihood's inputs."""
        (occasions, sites), cohorts = self.surveyed.shape, self.cohorts
        components = len(self.strata.pool) * self.spec.clusters
        places = 1 + sites * self.predictors.survival_by_site
        shapes: dict[str, Any] = {
            "entry": (occasions, components),
            "detection": (occasions, components),
            "survival": (occasions - 1, components),
            "detection_offsets": (int(cohorts.detection_class.max()) + 1, occasions, sites),
            "survival_offsets": (len(cohorts.stratum), occasions - 1, places),
            "surveys": (len(self.survey_occasions),),
            **dict.fromkeys(("leave", "back"), (occasions - 1,)),
            **dict.fromkeys(("away", "visitor_ratio", "visitor_detection"), (occasions,)),
            **dict.fromkeys(("recording", "visitor_stay"), (1,)),
            "site_moves": (sites, sites),
            "site_shares": (2, sites),
            "learning": (len(cohorts.learning),),
        }
        return Rates(**shapes)

    @cached_property
    def kernel(self) -> HistoriesKernel:
        pairs, cells = self._identifications
        return HistoriesKernel(
            self.unique,
            self.shapes,
            self.histories.intervals,
            cells,
            np.bincount(pairs[:, 1], minlength=len(cells)),
            np.bincount(self.strata.pool_of),
            self.spec.clusters,
            self.has_visitors,
            self.augmentation,
            _INCLUSION_SHAPES[self.spec.inclusion],
        )

    @cached_property
    def data(self) -> dict[str, Any]:
        """Of the PyMC graph."""
        return data_of(self)

    @cached_property
    def input_names(self) -> set[str]:
        """The variables that the likelihood's inputs come from, where the model has them."""
        terms = [term for found in self.terms.values() for term in found if "cohort" in term.cells]
        return {*RATE_DIMS, *NUMBERS, *(term.variable for term in terms)}

    @property
    def closed(self) -> bool:
        return self.histories.occasions == 1

    @property
    def augmented(self) -> bool:
        """Several pools of strata need no all-zero rows."""
        return not self.strata.pool.any()

    @property
    def as_in_mark(self) -> bool:
        """Whether entrants are all here, and each occasion's own surveys count those present."""
        return bool(self.spec.surveys and self.spec.surveys.conventions)

    @property
    def zero_sds(self) -> tuple[str, ...]:
        """SDs that ``clustered`` has and later defaults leave out. Results keep them, at 0."""
        names = "detection_cluster_year_sd", "survival_cluster_year_sd"
        later = self.spec.format > 1 and self.spec.clusters > 1
        return tuple(name for name in names if later and name not in self._stated)

    @property
    def has_visitors(self) -> bool:
        return "visitors_ratio" in self._stated

    @property
    def has_stays(self) -> bool:
        return "visitors_stay" in self._stated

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
        return self.augmented and self.chosen_augmentation and self.augmentation < most

    @property
    def records_deaths(self) -> bool:
        return not self.spec.fix_known_states and bool((self.histories.dead_by >= 0).any())

    @property
    def extended_histories(self) -> int:
        """How many histories are lengthened by sightings out of season."""
        histories = self.histories
        used = self.spec.fix_known_states or histories.use_out_of_season
        return int(np.sum(histories.alive_until > histories.last)) if used else 0

    @cached_property
    def _stated(self) -> dict[str, Prior]:
        """The model file's priors, less those of what this study does not have or cannot show."""
        priors, histories = priors_of(self.spec), self.histories
        used = {
            "recording": self.records_deaths,
            "concentration": self.spec.clusters > 1,
            "visitors_detection": bool(self.spec.surveys) or "visitors_stay" in priors,
            "survival_growth": bool(self.strandings and not self.strandings.followed),
            "detection_group_year_sd": self.by_group,
            "detection_site_year_sd": bool(histories.sites) and "detection_year_sd" in priors,
        }
        unseen: tuple[str, ...] = () if histories.sites else ("sites",)
        if histories.surveyed.sum() < MIN_OCCASIONS:  # two cannot tell absence from death
            unseen += "visitors", "away"
        if histories.occasions < MIN_OCCASIONS:
            unseen += "survival_year", "entry_year", "entry_walk", "entry_cluster_year"
        if self.closed:
            unseen += "survival", "entry", "detection_year", "detection_cluster_year"
            unseen += ("detection_group_year",)
        return {n: p for n, p in priors.items() if used.get(n, True) and not n.startswith(unseen)}

    @cached_property
    def priors(self) -> dict[str, Prior]:
        """The priors that this fit uses, by the name of their variable in the PyMC model."""
        used = dict.fromkeys(
            (f"{t}_{key}" for t in TABLES.values() for key in ("effect", "random_sd")), False
        )
        used |= {"group_share": self.strata.levels > 1, "learning": self.strata.learnt}
        names = {term.name for terms in self.terms.values() for term in terms}
        used |= {f"{n}_sd": n in names for n in ("detection_group_year", "detection_site_year")}
        own: dict[str, Prior] = {}
        for rate, terms in self.terms.items():
            for term in terms:
                own |= self.predictors.prior_of(rate, term)
        return {n: p for n, p in self._stated.items() if n in own or used.get(n, True)} | own

    @property
    def structure(self) -> str:
        """All that shapes the graph. Sizes, data and the priors' arguments are its inputs."""
        spec = self.spec
        families = sorted((name, prior.family) for name, prior in self.priors.items())
        terms = [
            (term.name, term.dim, *term.cells) for found in self.terms.values() for term in found
        ]
        forms = spec.detection.floor is None, spec.surveys is None, spec.survival.age == "siler"
        rest = self.strandings and self.strandings.followed, self.closed, self.zero_sds
        return repr((families, terms, spec.tie_ends, forms, rest, self.share_dim))

    @property
    def share_dim(self) -> str:
        """Of the shares of the strata's factor."""
        return "contrast" if self.strata.factor is self.predictors.names.group else "level_contrast"


def make_design(
    histories: Histories,
    model: Any,
    *,
    augmentation: int | None = None,
    by_group: bool = False,
    detection: str | None = None,
    survival: str | None = None,
    away: str | None = None,
    detection_covariates: Any = None,
    survival_covariates: Any = None,
    ages_at_death: Any = None,
) -> Design:
    """The options are those of `fit`. All that can be wrong with them is refused here."""
    if not isinstance(histories, Histories):
        raise InputError(
            f"Expected Histories, not {type(histories).__name__}. Pass the data through "
            "resight.read first."
        )
    spec = ModelSpec.read(model)._with_terms(detection=detection, survival=survival, away=away)
    if spec.surveys or histories.surveyed.sum() < MIN_OCCASIONS:
        require_enough(histories, spec)
    chosen = augmentation is None and spec.augmentation is None
    if augmentation is None:
        default = ROWS_PER_ANIMAL * histories.animals
        augmentation = default if spec.augmentation is None else spec.augmentation
    sources = {"detection": detection_covariates, "survival": survival_covariates}
    read = {rate: _read(histories, spec, rate, s) for rate, s in sources.items() if s is not None}
    rows = whole("augmentation", augmentation, 0, 10**9)
    strandings = None if ages_at_death is None else read_strandings(ages_at_death, spec)
    c_hat = spec.c_hat if isinstance(spec.c_hat, float) else 1.0
    design = Design(histories, spec, rows, bool(by_group), read, strandings, c_hat, chosen)
    _require_supported(design)
    return design


def _read(histories: Histories, spec: ModelSpec, rate: str, sources: Any) -> list[Covariates]:
    rows, sites = own_rows(histories, spec, rate), histories.sites
    needed: dict[str, Any] = {
        "occasion": [histories.labels[t] for t in rows],
        "life": histories.labels,
        "animal": histories.ids,
        "group": sorted(set(histories.groups or ()) - {UNKNOWN_GROUP}),
        "site": sites.names if sites else (),
    }
    if rate == "detection":
        needed["survey"] = histories.surveys.labels if spec.surveys and histories.surveys else ()
        needed |= {"surveyed": sites.surveyed[rows]} if sites else {}
    own = {"group": histories.group_column, "site": sites.column if sites else None}
    headings = {key: (*names, *filter(None, [own.get(key)])) for key, names in HEADINGS.items()}
    named = {n.text for found in written_terms(spec).values() for term in found for n in term.names}
    several = isinstance(sources, list | tuple) and all(map(_is_source, sources))
    read = [
        read_covariates(s, rate, needed, headings, named)
        for s in (sources if several else [sources])
    ]
    names = [name for found in read for name in found.names]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"Two files of {rate} covariates have a column '{name}'. Rename one.")
    return read


def _is_source(source: Any) -> bool:
    return isinstance(source, str | os.PathLike | Mapping) or hasattr(source, "index")


def _require_supported(design: Design) -> None:
    spec, groups = design.spec, design.predictors.names.group.levels
    if design.by_group and not 2 <= len(groups) <= _MOST_GROUPS:
        raise InputError(
            f"Fitting by group needs 2 to {_MOST_GROUPS} known groups, and the data have "
            f"{len(groups)}. Name the column that holds them with `--groups`."
        )
    if design.sites and (spec.surveys or spec.tie_ends):
        kind = "A robust design" if spec.surveys else "The paper's model"
        raise InputError(f"{kind} cannot have sites: leave out `--site-column`, or the model.")
    taken = [*RESERVED_GROUPS, *["present"] * bool(spec.surveys)]
    for what, names in (("site", design.sites), ("known group", design.known_groups)):
        for name in set(names) & set(taken):
            raise InputError(
                f"A {what} is called '{name}', which results use for another purpose. "
                f"Rename it in the data, for example to '{what.split()[0]} {name}'."
            )
        taken += names
    if spec.inclusion == "all" and not design.augmented:
        raise InputError("The paper's model cannot have covariates of animals. Use the default.")
    _ = design.terms


def require_enough(histories: Histories, spec: ModelSpec) -> None:
    """Refuse histories that hold too little for this model."""
    if not spec.surveys:
        require_fittable(histories)
    elif histories.surveys is None:
        raise InputError(
            f"The model '{spec.name}' needs the surveys within each occasion, and these histories "
            "have none. Give a log with a full date in every row, or `--pool` for the columns of a "
            "table or MARK file."
        )
    elif len(histories.surveys.labels) == histories.surveyed.sum():
        require_fittable(histories)
    elif not has_recaptures(histories.surveys):
        raise InputError(
            "No recaptures: no animal was identified on two surveys, so nothing can be estimated. "
            "Check that the IDs name animals, not photographs or encounters."
        )
