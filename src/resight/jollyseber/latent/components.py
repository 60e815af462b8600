"""Each draw's rates by component. Cluster numbers swap between draws and mean nothing."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from resight.inference import unflattened
from resight.jollyseber import hmm
from resight.jollyseber._fast.segments import Rates
from resight.jollyseber.design.design import Design
from resight.jollyseber.design.inputs import kernel_rates
from resight.jollyseber.hmm import TINY, Array, Life

_CELLS_AT_ONCE = 1_000_000
_LARGEST_LOGIT = 350  # the product of two such odds is still finite


class Flows(NamedTuple):
    """Expected shares of all members. The last axis has the components, and then any sites."""

    alive: Array  # draws x occasions
    staying: Array  # draws x intervals: still alive at the end, and still at the site
    joining: Array


@dataclass(frozen=True, eq=False)
class Components:
    """Draws of the model's variables by name, as the kernel and as `hmm` take them."""

    values: Mapping[str, NDArray[Any]]
    design: Design

    @classmethod
    def from_flat(cls, flat: Array, design: Design) -> "Components":
        rates = Rates(**unflattened(flat, design.shapes._asdict()))
        found = cls({"entry": rates.entry}, design)
        vars(found)["rates"] = rates
        return found

    def __len__(self) -> int:
        return len(self.values["entry"])

    def __getitem__(self, draws: Any) -> "Components":
        names = self.design.input_names & self.values.keys()
        return Components({name: self.values[name][draws] for name in names}, self.design)

    def parts(self, cells: int = 0) -> list["Components"]:
        """A few draws at a time, given any more ``cells`` of memory that a draw will need."""
        cohorts, occasions, places = self.design.shapes.survival_offsets
        cells += (occasions + 1) * (cohorts * places + 8 * len(self.design.strata.pool)) * 10
        step = max(1, _CELLS_AT_ONCE // cells)
        return [self[start : start + step] for start in range(0, len(self), step)]

    @cached_property
    def rates(self) -> Rates:
        named = {name: np.asarray(array, float) for name, array in self[:].values.items()}
        found = kernel_rates(self.design, named, self.design.data.__getitem__)
        return Rates._make(
            np.broadcast_to(rate, (len(self), *shape))
            for rate, shape in zip(found, self.design.shapes, strict=True)
        )

    @property
    def flat(self) -> Array:
        return self.design.kernel.flatten(self.rates, len(self))

    def by_kind(self, members: Array, visitors: Any) -> Array:
        """Rows x components as rows x strata x kinds, with the visitors' value by row."""
        shape = *members.shape[:2], len(self.design.strata.pool), self.design.spec.clusters
        if not self.design.has_visitors:
            return members.reshape(shape)
        last = np.broadcast_to(np.asarray(visitors)[..., None, None], (*shape[:3], 1))
        return np.concatenate([members.reshape(shape), last], axis=3)

    def logit_detection(self, classes: int) -> Array:
        """On one survey, as draws x detection classes x occasions x kinds x sites."""
        rates, strata = self.rates, self.design.unique.rows.classes[:classes, 0]
        logits = self.by_kind(rates.detection, rates.visitor_detection).swapaxes(1, 2)[:, strata]
        return logits[..., None] + rates.detection_offsets[:, :classes, :, None]

    def _detection(self, classes: int) -> Array:
        """Over a whole occasion, as if every site had been surveyed."""
        logits, occasions = self.logit_detection(classes), self.design.survey_occasions
        p = expit(logits)
        for t in np.unique(occasions) if self.design.spec.surveys else ():
            effects = self.rates.surveys[:, occasions == t].T[..., None, None, None]
            p[:, :, t] = 1 - expit(-logits[:, :, t] - effects).prod(axis=0)
        return p

    def _at_places(self, p: Array) -> Array:
        at = np.zeros((*p.shape[:-1], 1 + p.shape[-1]))
        at[..., 1:] = p * self.design.surveyed[:, None]
        return at

    def _survival(self, cohorts: int) -> Array:
        rates, design = self.rates, self.design
        logits = self.by_kind(rates.survival, rates.visitor_stay).swapaxes(1, 2)
        # Odds are multiplied, since cohorts share their logits and kinds their offsets.
        against, offsets = (
            np.exp(-logs.clip(-_LARGEST_LOGIT, _LARGEST_LOGIT))
            for logs in (logits, rates.survival_offsets[:, :cohorts])
        )
        member = (np.arange(logits.shape[3]) < design.spec.clusters)[:, None]
        survive = np.zeros(
            (len(self), cohorts, 1 + offsets.shape[2], len(member), offsets.shape[3])
        )
        survive[:, :, 1:] = against[:, design.cohorts.stratum[:cohorts], ..., None]
        survive[:, :, 1:, : design.spec.clusters] *= offsets[:, :, :, None]
        survive += 1
        np.reciprocal(survive, survive)
        if ((years := design.histories.intervals[:, None, None]) != 1).any():
            survive[:, :, 1:] **= np.where(member, years, hmm.moves_in(years))
        return survive

    def _moves(self) -> Array:
        rates, (occasions, sites) = self.rates, self.design.surveyed.shape
        move = np.zeros((len(self), occasions, 2, 1 + sites, 1 + sites))
        leave, back = rates.leave[..., None, None] * [[1], [0]], rates.back[..., None, None]
        move[:, 1:, :, 0, :1], move[:, 1:, :, 1:, 0] = 1 - back, leave
        move[:, 1:, :, 0, 1:] = back * rates.site_shares[:, None, 1:]
        move[:, 1:, :, 1:, 1:] = (1 - leave[..., None]) * rates.site_moves[:, None, None]
        return move

    @cached_property
    def _strata(self) -> tuple[Life, Array]:
        """The life of animals not yet identified, and the members that it expects to be alive."""
        rates, design, clusters = self.rates, self.design, self.design.spec.clusters
        strata, away = len(design.strata.pool), rates.away[..., None]
        shares = rates.site_shares[:, np.arange(design.histories.occasions).clip(0, 1)]
        shares = np.concatenate([away, (1 - away) * shares], axis=2)
        arriving = (
            self.by_kind(np.maximum(rates.entry, TINY), 0.0)[..., None] * shares[:, :, None, None]
        )
        p, survive = self._detection(strata), self._survival(strata)
        cohorts = (
            design.cohorts.stratum,
            design.cohorts.detection_class,
            clusters,
            shares.shape[2] == 2,
        )
        rest = self._moves(), survive, self._at_places(p), rates.recording[:, 0].copy(), *cohorts

        def life() -> Life:
            waiting = np.cumsum(over_places(arriving)[:, ::-1], axis=1)[:, ::-1] + TINY
            return Life(waiting[:, 0].copy(), arriving / waiting[..., None], *rest)

        members = hmm.expected_living(life())[:, :, :, :clusters]
        if design.has_visitors:
            p, new = p.swapaxes(1, 2), 1 - survive[..., clusters, :1].swapaxes(1, 2)
            new[:, 0] = 1
            seen = np.einsum("dtbcs,dtbcs->dtbs", members[..., 1:], p[:, :, :, :clusters])
            there = rates.visitor_ratio[..., None, None] * seen / p[:, :, :, clusters].clip(1e-100)
            arriving[:, :, :, clusters, 1:] = there * new
        return life(), members

    @property
    def strata_life(self) -> Life:
        return self._strata[0]

    @cached_property
    def life(self) -> Life:
        life, (classes, cohorts) = self.strata_life, (shape[0] for shape in self.design.shapes[3:5])
        if classes > life.p.shape[1]:
            life = life._replace(p=self._at_places(self._detection(classes)))
        return life._replace(survive=self._survival(cohorts)) if self.design.has_cohorts else life

    @cached_property
    def _first_seen(self) -> Array:
        life = self.strata_life
        return (hmm.expected_living(life, unknown=True) * life.p.swapaxes(1, 2))[..., 1:]

    @cached_property
    def identified(self) -> Array:
        """For each member of its pool: those ever identified, as draws x strata x kinds."""
        return np.einsum("dtbks->dbk", self._first_seen)

    @cached_property
    def scale(self) -> Array:
        """The share of all members that each stratum's pool holds, as draws x strata."""
        strata = self.design.strata
        if self.design.augmented:
            return np.ones((len(self), len(strata.pool)))
        found = self.identified.reshape(len(self), strata.pool[-1] + 1, -1).sum(axis=2)
        sizes = np.bincount(strata.pool_of) / (found + TINY)
        return (sizes / sizes.sum(axis=1, keepdims=True))[:, strata.pool]

    @property
    def first_seen(self) -> Array:
        """Those first identified for each member: draws x occasions x strata x kinds x sites."""
        return self._first_seen * self.scale[:, None, :, None, None]

    @cached_property
    def living(self) -> Array:
        """The chance that a member is alive, as draws x occasions x components x places."""
        return self.by_component(self._strata[1] * self.scale[:, None, :, None, None])

    def by_component(self, values: NDArray[Any]) -> NDArray[Any]:
        """The members' part of an array whose last axes are strata x kinds x places."""
        members = values[..., : self.design.spec.clusters, :]
        return members.reshape(*members.shape[:-3], members.shape[-3] * members.shape[-2], -1)

    @cached_property
    def p(self) -> Array:
        """Detection until the first identification, laid out as `living` is."""
        return self.by_component(self.strata_life.p.swapaxes(1, 2))

    @cached_property
    def survive(self) -> Array:
        """Likewise survival, over the interval that ends at each occasion."""
        return self.by_component(self.strata_life.survive.swapaxes(1, 2))

    def flows(self) -> Flows:
        surviving, sites = self.living[:, :-1] * self.survive[:, 1:], len(self.design.sites)
        joining = self.rates.entry[:, 1:] * self.scale.repeat(self.design.spec.clusters, 1)[:, None]
        found = over_places(self.living), over_places(surviving), joining
        if not sites:
            return Flows(*found)
        alive = self.living.sum(axis=2)[..., 1:]
        staying = (surviving.sum(axis=2) * np.einsum("dtaa->dta", self.strata_life.move[:, 1:, 0]))[
            ..., 1:
        ]
        return Flows(
            *map(np.dstack, zip(found, (alive, staying, alive[:, 1:] - staying), strict=True))
        )


def over_places(values: Array) -> Array:
    return np.einsum("...a->...", values)


def expected_rates(flows: Flows, chosen: NDArray[np.bool_], years: Array) -> tuple[Array, Array]:
    """Yearly survival and recruitment of what is ``chosen`` in each draw, as draws x intervals.

    These are expectations. Realised counts would put demographic chance into a projection twice.
    """
    alive, staying, joining = (np.einsum("dtk,dk->dt", flow, chosen) for flow in flows)
    present = alive[:, :-1] + TINY
    survival = np.clip((staying / present) ** (1 / years), TINY, 1)
    # A group that is nearly empty, or a short interval, can give recruitment without limit.
    with np.errstate(over="ignore"):
        return survival, np.maximum(((staying + joining) / present) ** (1 / years) - survival, 0)
