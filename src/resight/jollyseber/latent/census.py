"""Counting the drawn states into abundance and rates by group, and into a table of animals."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight.jollyseber.hmm import ALIVE, DYING, ENTERED, IDENTIFIED, TINY, Tally
from resight.jollyseber.latent import residents, states
from resight.jollyseber.latent.components import Components, over_places

type Array = NDArray[Any]

MOST_POINTWISE = 200_000_000


@dataclass(frozen=True)
class Census:
    """What the latent states say."""

    groups: tuple[str, ...]
    by_group: dict[str, Array]  # draws x groups x occasions, intervals or components
    by_draw: dict[str, Array]
    chances: dict[str, Array]  # of each animal
    clustering: residents.Clustering

    def after(self, earlier: "Census", combined: Callable[[Array, Array], Array]) -> "Census":
        """With the census of as many earlier draws."""
        return replace(
            self,
            by_group={k: combined(earlier.by_group[k], v) for k, v in self.by_group.items()},
            by_draw={k: combined(earlier.by_draw[k], v) for k, v in self.by_draw.items()},
            chances={k: (earlier.chances[k] + v) / 2 for k, v in self.chances.items()},
        )


def take_census(
    rates: Components,
    clustering: residents.Clustering,
    rng: np.random.Generator,
    cores: int = 1,
    pointwise: bool = True,
) -> Census:
    """Draw the latent states for every draw of ``rates``, a few draws at a time, and count them."""
    design, history, clusters = (
        rates.design,
        rates.design.unique.history,
        rates.design.spec.clusters,
    )
    _ = design.futures, design.data  # made once, and not by each thread

    def count(part: Components, rng: np.random.Generator) -> tuple[dict[str, Array], ...]:
        part = part[:]  # a copy, whose cached arrays go when it does
        members = _members(part, clustering.threshold)
        mixtures = states.mixtures_of(part)
        tally = states.draw_lives(part, mixtures, rng)
        sums: dict[str, Array] = {"p_alive": tally.members}
        if clustering.threshold is not None:
            own = np.einsum(
                "duc,dc->u", mixtures.kinds[..., :clusters], members["resident"][:, :clusters]
            )
            sums["p_resident"] = own[history]
        if design.has_visitors:
            sums["p_visitor"] = mixtures.kinds[..., clusters].sum(axis=0)[history]
        by_group, by_draw = _count(part, tally, members, rng)
        if pointwise:
            by_draw["log_likelihood"] = _conditional(part, mixtures).astype(np.float32)
        return by_group, by_draw, sums

    parts = rates.parts(max(len(design.unique.option) * (clusters + 1), 4 * len(history)) // 2)
    by_group, by_draw, table = (dict[str, Any]() for _ in range(3))
    with ThreadPoolExecutor(cores) as pool:
        for k, (*found, sums) in enumerate(pool.map(count, parts, rng.spawn(len(parts)))):
            for whole, part in zip((by_group, by_draw), found, strict=True):
                for name, values in part.items():  # to join them at the end would double the memory
                    if not k:
                        whole[name] = np.empty((len(rates), *values.shape[1:]), values.dtype)
                    whole[name][k * len(parts[0]) :][: len(values)] = values
            table = {name: table.get(name, 0) + values for name, values in sums.items()}
    table = {name: (values / len(rates)).clip(0, 1).round(12) for name, values in table.items()}
    groups = tuple(_members(rates[:1], clustering.threshold))
    return Census(groups, by_group, by_draw, table, clustering)


def _members(rates: Components, threshold: float | None) -> dict[str, Array]:
    """Each group's components, as draws x components."""
    design, strata = rates.design, rates.design.strata
    everyone = np.ones((len(rates), design.shapes.entry[1]), bool)
    masks = dict.fromkeys(["all", *["present"] * bool(design.spec.surveys)], everyone)
    if threshold is not None:
        own = np.tile(residents.levels(rates) >= threshold, len(strata.pool))
        masks |= {"resident": own, "transient": ~own}
    for g, name in enumerate(design.known_groups):
        masks[name] = everyone & (design.group_of_strata == g).repeat(design.spec.clusters)
    return masks | dict.fromkeys(design.sites, everyone)


def _conditional(rates: Components, mixtures: states.Mixtures) -> Array:
    """Each animal's log likelihood, given that it was identified and what is known of it.

    How often an animal was identified bears on whether its sex is known. That is divided out, so
    that a model with sex does not seem to predict the histories better for knowing it.
    """
    design, option = rates.design, rates.design.unique.option
    cohorts, starts = design.cohorts, design.unique.sums.bounds[:-1]
    given = rates.identified.sum(axis=2)[:, cohorts.stratum[cohorts.cohort[option]]]
    given *= np.exp(cohorts.log_weight[option])
    if design.strata.learnt:
        given *= rates.rates.learning[:, cohorts.learnt[option]].clip(TINY)
    logs = mixtures.log_probability - np.log(np.add.reduceat(given, starts, axis=1))
    logs = logs[:, design.unique.history]
    if design.spec.surveys and design.histories.surveys:
        logs += rates.rates.surveys @ design.histories.surveys.detections.T
    return logs


def _count(
    rates: Components, tally: Tally, members: dict[str, Array], rng: np.random.Generator
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The values by group, and those of the whole study."""
    design, histories, clusters = rates.design, rates.design.histories, rates.design.spec.clusters
    names, places = list(members), np.arange(1 + design.surveyed.shape[1])
    masks = np.stack(list(members.values()), axis=1)
    at = np.array(
        [places == 1 + design.sites.index(n) if n in design.sites else places >= 0 for n in names]
    )
    counted_at = at & ((places > 0) | (np.array(names) != "present")[:, None])

    def total(values: Array, at: Array = at) -> Array:
        cells = (masks[..., None] & at[:, None]).reshape(*masks.shape[:2], -1).astype(float)
        return cells @ values.reshape(*values.shape[:2], cells.shape[2]).transpose(0, 2, 1)

    known = rates.by_component(tally.counts[ALIVE]).copy()
    inclusion = states.add_unseen(rates, tally, rng)
    counts = rates.by_component(tally.counts)
    alive, caught = counts[ALIVE], counts[IDENTIFIED]
    survive, p = np.roll(rates.survive, -1, axis=1), rates.p
    if design.has_cohorts:  # a component's rates are the means over the animals that it holds
        chances = rates.by_component(tally.chances)
        survive, p = (
            (own + 1e-9 * usual) / (alive + 1e-9)
            for own, usual in zip(chances, (survive, p), strict=True)
        )
    yearly = survive[:, :-1].clip(TINY, 1)
    if (histories.intervals != 1).any():
        yearly = yearly ** (1 / histories.intervals[:, None, None])

    # In a year when a group has no animals, its expected numbers weigh its rates.
    weights = alive + 1e-9 * rates.living + TINY
    expected = (rates.living + TINY) * (over_places(weights) / over_places(rates.living + TINY))[
        ..., None
    ]
    surveyed = counted_at[:, 1:] @ design.surveyed.T
    with np.errstate(invalid="ignore"):  # a threshold can leave a group without any cluster
        detection = total(expected * p, counted_at) / total(expected, counted_at)
        survival = total(weights[:, :-1] * yearly) / total(weights[:, :-1])
    recruits = total(counts[ENTERED])[..., 1:]
    recruitment = recruits / np.maximum(total(alive)[..., 1:], 1) / histories.intervals
    recruitment[~masks.any(axis=2)] = np.nan
    if design.as_in_mark:
        missed = rng.negative_binomial(caught + TINY, p.clip(1e-6, 1)) * (caught > 0)
        alive = np.where(histories.surveyed[:, None, None] & (places > 0), caught + missed, alive)

    again, newly = np.zeros((2, *caught.shape), np.int64)
    for drawn, trials in ((again, caught), (newly, known - caught)):
        some = (trials > 0) & (p > 0)
        drawn[some] = rng.binomial(trials[some], p[some].clip(0, 1))
    by_group = {
        "abundance": total(alive, counted_at).astype(np.int32),
        "recruits": recruits.astype(np.int32),
        "deaths": total(counts[DYING])[..., :-1].astype(np.int32),
        "detection": np.where(surveyed, detection, np.nan),
        "survival": survival,
        "recruitment": recruitment,
        "member": masks,
    }
    for study, hits in (("observed", caught), ("replicated", again + newly)):
        by_group[f"distance_{study}"] = total(hits * (1 - p) + (known - hits) * p).sum(axis=2)
    ever, visitors = np.einsum("dtbka->dk", tally.counts[ENTERED]), tally.counts[..., clusters:, :]
    by_draw = {
        "predictive_error": (caught - again + newly).sum(axis=(1, 2, 3)),
        "superpopulation": ever[:, :clusters].sum(axis=1),
        "never_seen": ever.sum(axis=1) - histories.animals,
        "visitors": np.einsum("dtbka->dt", visitors[IDENTIFIED]).astype(np.int32),
        "visitors_ever": ever[:, clusters:].sum(axis=1),
        "inclusion": inclusion,
        "clusters_in_use": (ever[:, :clusters] > 0).sum(axis=1),
    }
    if design.has_cohorts:
        pooled = over_places(weights[:, :-1] * yearly) / over_places(weights[:, :-1])
        by_draw["pooled_survival"] = pooled.astype(np.float32)
    return by_group, by_draw
