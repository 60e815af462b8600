"""What the catalogue says of each animal, in the terms of the hidden Markov model."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resight.histories import Histories
from resight.jollyseber import hmm
from resight.jollyseber.hmm import Indices


class Fates(NamedTuple):
    """What is known of each animal. It leaves after an occasion from ``last`` to ``limit``."""

    last: Indices
    limit: Indices
    removed: NDArray[np.bool_]
    recorded: NDArray[np.bool_]  # its death is known, and the chance of that is modelled


def fates_of(histories: Histories, fix_known_states: bool = False) -> Fates:
    removed = np.array(histories.removed)
    dead = (histories.dead_by >= 0) & ~removed
    extend = (fix_known_states or histories.use_out_of_season) & ~removed
    last = np.where(extend, histories.alive_until, histories.last)
    limit = np.where(dead, histories.dead_by - 1, np.where(removed, last, histories.occasions - 1))
    recorded = dead & (not fix_known_states)
    return Fates(np.where(recorded, limit, last), limit, removed, recorded)


def sites_of(histories: Histories) -> NDArray[np.int8]:
    """Animals x occasions: the site of each identification, or -1."""
    return histories.sites.where if histories.sites else histories.detections.astype(np.int8) - 1


def catalogue(histories: Histories, fates: Fates) -> NDArray[np.int8]:
    """What is said of each animal on each occasion."""
    t = np.arange(histories.occasions)
    last, limit, removed, recorded = (column[:, None] for column in fates)
    cases = {
        hmm.UNKNOWN: t < histories.first[:, None],
        hmm.KNOWN_ALIVE: t <= last,
        hmm.MISSED: t <= limit,
        hmm.REMOVED: removed,
        hmm.FOUND_DEAD: recorded & (t == limit + 1),
    }
    unseen = np.select(list(cases.values()), list(map(np.int8, cases)), np.int8(hmm.KNOWN_DEAD))
    return np.where(histories.detections, hmm.SEEN + sites_of(histories), unseen).astype(np.int8)
