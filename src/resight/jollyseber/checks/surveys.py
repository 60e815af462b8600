"""Checks of what the robust design assumes within an occasion."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from resight.jollyseber import hmm
from resight.jollyseber.design.design import Design
from resight.jollyseber.hmm import TINY, Array
from resight.jollyseber.latent.components import Components

_SHUFFLES, _SWEEPS = 60, 4
_FEWEST_SURVEYS, _MOST_SURVEYS = 4, 60


def times_identified(rates: Components, rng: np.random.Generator) -> Array:
    """Freeman-Tukey distances of how often animals are identified within an occasion.

    They are draws x (real, new), given the number identified on each occasion.
    """
    design = rates.design
    life, shape = rates.strata_life, (len(rates), design.histories.occasions, -1)
    logits = rates.logit_detection(life.p.shape[1]).swapaxes(1, 2).reshape(shape)
    weights = (hmm.expected_living(life) * life.p.swapaxes(1, 2))[..., 1] * rates.scale[
        :, None, :, None
    ]
    weights = weights.reshape(shape)
    most = np.bincount(design.survey_occasions).max()
    expected, new = np.zeros((2, len(rates), most))
    for t in np.flatnonzero(design.histories.surveyed):
        chances = np.zeros((most + 1, *logits[:, t].shape))  # of 0, 1, 2, ... identifications
        chances[0] = 1
        for done, j in enumerate(np.flatnonzero(design.survey_occasions == t), 1):
            moved = chances[:done] * expit(logits[:, t] + rates.rates.surveys[:, j, None])
            chances[:done] -= moved
            chances[1 : done + 1] += moved
        shares = (chances[1:] * (weights[:, t] / (chances[1:].sum(axis=0) + TINY))).sum(axis=2).T
        shares = (shares + TINY) / (shares + TINY).sum(axis=1, keepdims=True)
        expected += design.histories.seen[t] * shares
        new += rng.multinomial(design.histories.seen[t], shares * (1 - 1e-12))
    real = np.bincount(design.counts.ravel(), minlength=most + 1)[1:]
    return np.column_stack([((one**0.5 - expected**0.5) ** 2).sum(axis=1) for one in (real, new)])


def togetherness(design: Design, rng: np.random.Generator) -> tuple[float, float]:
    """How much more than by chance the numbers shared by two surveys vary, and that excess's P.

    Abundance rests on those numbers. Chance is judged by shuffling identifications so that every
    animal and every survey keeps its total, which allows for any differences among either.
    """
    surveys = design.histories.surveys
    assert surveys is not None
    squares = np.zeros(_SHUFFLES + 1)
    for t in range(design.histories.occasions):
        own = np.flatnonzero(surveys.occasion == t)
        if len(own) < _FEWEST_SURVEYS:
            continue
        table = surveys.detections[design.counts[:, t] > 0][:, own[:_MOST_SURVEYS]].T.copy()
        shared = []
        for shuffle in range(_SHUFFLES + 1):
            shared.append((table @ table.T.astype(np.float32))[np.triu_indices(len(table), 1)])
            for _ in range(_SWEEPS * (1 if shuffle else 5)):
                _swap(table, rng)
        pairs = np.array(shared, float)
        # The real table counts towards the mean and spread, so that it is just one among equals.
        spread = pairs.std(axis=0)
        squares += (((pairs - pairs.mean(axis=0)) / np.where(spread, spread, 1)) ** 2).sum(axis=1)
    if not squares.any():
        return 1.0, 1.0
    return float(squares[0] / squares[1:].mean()), float(np.mean(squares >= squares[0]))


def _swap(table: NDArray[np.bool_], rng: np.random.Generator) -> None:
    """Pair off the surveys, and deal afresh the animals that just one of each pair found."""
    left, right = rng.permutation(len(table))[: len(table) // 2 * 2].reshape(2, -1)
    pair, animal = np.nonzero(table[left] != table[right])
    dealt = table[left[pair], animal][np.argsort(pair + rng.random(len(pair)))]
    table[left[pair], animal], table[right[pair], animal] = dealt, ~dealt
