"""Exact draws of what the likelihood sums out: who is a visitor, clusters, and states."""

from typing import NamedTuple

import numpy as np

from resight.inference._compile.jit import compiled
from resight.jollyseber._fast.unique import VISITOR
from resight.jollyseber.latent.components import Components
from resight.jollyseber.likelihood import engine
from resight.jollyseber.likelihood.inclusion import draw_inclusion
from resight.jollyseber.likelihood.process import STATES, TINY, Array, Indices

IDENTIFIED = STATES  # where the engine's counts hold those identified


class Readings(NamedTuple):
    """For each draw, what the rates say of each distinct history."""

    log_probability: Array  # draws x histories
    terms: Array  # draws x readings x components; each history's sum to 1
    shares: Array  # draws x histories x components: the chance of being a member there


class Lives(NamedTuple):
    """The drawn states of the identified animals."""

    counts: Indices  # states x draws x occasions x components
    alive: Indices  # animals x occasions: the number of draws in which it is a living member
    removed: Indices  # draws x occasions x components
    survivors: Array  # draws x intervals x components: how many are expected to live through each


def read_histories(rates: Components) -> Readings:
    kernel = rates.design.kernel
    logs, terms = kernel.terms(rates.flat)
    if terms.shape[1] == logs.shape[1] and VISITOR not in kernel.pooled.cohort:
        return Readings(logs, terms, terms)
    members = terms * (kernel.pooled.cohort != VISITOR)[:, None]
    return Readings(logs, terms, np.add.reduceat(members, kernel.pooled.sums.bounds[:-1], axis=1))


def draw_lives(rates: Components, readings: Readings, rng: np.random.Generator) -> Lives:
    """Draw each identified animal's reading and component, and then its states."""
    design, pooled = rates.design, rates.design.kernel.pooled
    draws, occasions, width = rates.life.p.shape
    cells = np.empty((draws, design.histories.animals), np.int64)
    terms = readings.terms.reshape(draws, -1)
    bounds = pooled.sums.bounds * width
    _choose(
        terms, bounds[pooled.history], bounds[pooled.history + 1], rng.random(cells.shape), cells
    )
    reading, component = np.divmod(cells, width)
    cohort = pooled.cohort[reading]
    component[cohort == VISITOR] = -1
    counts = np.zeros((STATES + 1, draws, occasions, width), np.int64)
    alive = np.zeros(design.catalogue.shape, np.int64)
    ahead = np.empty((occasions, STATES))
    survivors = np.zeros((draws, occasions - 1, width))
    drawn = counts, alive, survivors
    engine.draw_states(rates.life, design.catalogue, component, cohort, rng, ahead, *drawn)
    removed = np.zeros_like(counts[0])
    d, i = np.nonzero(design.fates.removed & (component >= 0))
    np.add.at(removed, (d, design.fates.last[i], component[d, i]), 1)
    return Lives(counts, alive, removed, survivors)


@compiled
def _choose(terms: Array, starts: Indices, ends: Indices, uniforms: Array, cells: Indices) -> None:
    """Walk along each animal's terms until they add up to its uniform draw."""
    for d in range(len(cells)):
        for i in range(len(starts)):
            rest = uniforms[d, i]
            for cell in range(starts[i], ends[i]):
                if terms[d, cell] > 0:
                    cells[d, i] = cell
                    rest -= terms[d, cell]
                    if rest < 0:
                        break


def draw_unseen(rates: Components, rng: np.random.Generator) -> tuple[Array, Indices]:
    """psi, and the never-identified members, as states x draws x occasions x components."""
    design = rates.design
    members, visitors = rates.first_seen.sum(axis=(1, 2)), rates.visitors.sum(axis=(1, 2))
    identified = (members + visitors) / (1 + visitors)
    hidden = np.maximum(rates.life.weight.sum(axis=1) - members, 0) / (1 + visitors)
    shape = design.kernel.inclusion_shape
    psi = draw_inclusion(identified, design.histories.animals, design.augmentation, shape, rng)
    real = np.minimum(psi * hidden / np.maximum(1 - psi * identified, TINY), 1)
    return psi, engine.count_unseen(rates.life, rng.binomial(design.augmentation, real), rng)
