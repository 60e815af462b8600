"""Exact draws of what the likelihood sums out: each animal's kind and cohort, and its states."""

from typing import NamedTuple

import numpy as np

from resight.inference._compile.jit import compiled
from resight.jollyseber import hmm
from resight.jollyseber._fast.inclusion import draw_inclusion
from resight.jollyseber.hmm import TINY, Array, Indices, Tally
from resight.jollyseber.latent.components import Components


class Mixtures(NamedTuple):
    """For each draw, what the rates say of each unique history."""

    log_probability: Array  # draws x histories
    terms: Array  # draws x mixture terms x kinds; each history's sum to 1
    kinds: Array  # draws x histories x kinds


def mixtures_of(rates: Components) -> Mixtures:
    logs, terms = rates.design.kernel.terms(rates.flat)
    if terms.shape[1] == logs.shape[1]:
        return Mixtures(logs, terms, terms)
    return Mixtures(logs, terms, np.add.reduceat(terms, rates.design.unique.sums.bounds[:-1], 1))


def draw_lives(rates: Components, mixtures: Mixtures, rng: np.random.Generator) -> Tally:
    """Draw each identified animal's mixture term and kind, and then its states."""
    design, life = rates.design, rates.life
    history, kinds = design.unique.history, mixtures.terms.shape[2]
    cells = np.empty((len(rates), len(history)), np.int64)
    bounds, terms = design.unique.sums.bounds * kinds, mixtures.terms.reshape(len(rates), -1)
    _choose(terms, bounds[history], bounds[history + 1], rng.random(cells.shape), cells)
    tally = Tally(
        np.zeros((4, *life.enter.shape), np.int64),
        np.zeros((2, *life.enter.shape)),
        np.zeros(design.counts.shape, np.int64),
    )
    room = hmm.Room.of(life, design.futures)
    hmm.draw_states(life, design.futures, *np.divmod(cells, kinds), rng, room, tally)
    return tally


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


def add_unseen(rates: Components, tally: Tally, rng: np.random.Generator) -> Array:
    """Draw the members that were never identified, and count them in ``tally``. Return psi."""
    design, life, clusters = rates.design, rates.life, rates.design.spec.clusters
    animals = np.bincount(design.strata.pool_of)
    pooled = len(rates), len(animals), -1
    found = rates.identified[..., :clusters]
    hidden = np.maximum(life.weight[..., :clusters] - found, 0).reshape(pooled) + TINY
    visitors = rates.identified[..., clusters:].sum(axis=2).reshape(pooled).sum(axis=2)
    identified = (found.reshape(pooled).sum(axis=2) + visitors) / (1 + visitors)
    if design.augmented:
        rows, shape = design.augmentation, design.kernel.inclusion_shape
        psi = draw_inclusion(identified[:, 0], animals[0], rows, shape, rng)[:, None]
        real = psi * hidden.sum(axis=2) / (1 + visitors) / np.maximum(1 - psi * identified, TINY)
        numbers = rng.binomial(rows, np.minimum(real, 1))
    else:  # Horvitz and Thompson's estimate, draw by draw
        psi, numbers = np.ones(pooled[:2]), rng.negative_binomial(animals, identified.clip(1e-6, 1))
    numbers = rng.multinomial(numbers, hidden / hidden.sum(axis=2, keepdims=True))
    says = np.full((found.shape[1], design.histories.occasions), hmm.UNKNOWN, np.int8)
    never = hmm.Futures.of(says, *[np.arange(len(says))] * 3)
    hmm.draw_unseen(life, never, numbers.reshape(found.shape), rng, hmm.Room.of(life, never), tally)
    return psi[:, 0]
