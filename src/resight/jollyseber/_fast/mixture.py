"""From a table of logs to the likelihood: add its rows, then mix kinds and terms.

Nothing here knows which model filled the table.
"""

import math
from typing import NamedTuple

from resight.inference._compile.jit import inner
from resight.inference._compile.simd import (
    WIDTH,
    add,
    exp,
    lane_max,
    lane_sum,
    larger,
    load,
    log,
    spread,
    store,
)
from resight.jollyseber._fast.unique import Sums
from resight.jollyseber.hmm import Array


class Mixture(NamedTuple):
    """Room to mix in. Histories are taken a block at a time, and the arrays hold one block."""

    block: int
    shares: Array  # mixture terms x kinds; each history's sum to 1
    gathered: Array  # histories x SIMD width
    logs: Array  # one row: each history's log probability
    wholes: Array  # one row


@inner
def mix(table: Array, sums: Sums, room: Mixture, d_table: Array) -> float:
    """The log likelihood. Its gradient in each row is added to ``d_table``."""
    pairs, first, total = sums.pairs, len(table) - len(sums.pairs), 0.0
    for k in range(0, table.shape[1], WIDTH):
        for j in range(len(pairs)):
            store(table, first + j, k, load(table, pairs[j, 0], k) + load(table, pairs[j, 1], k))
    for start in range(0, len(sums.counts), room.block):
        total += _mix_block(table, sums, start, room, d_table)
    for k in range(0, table.shape[1], WIDTH):
        for j in range(len(pairs) - 1, -1, -1):
            gradient = load(d_table, first + j, k)
            add(d_table, pairs[j, 0], k, gradient)
            add(d_table, pairs[j, 1], k, gradient)
    return total


@inner
def _mix_block(table: Array, sums: Sums, start: int, room: Mixture, d_table: Array) -> float:
    """Many short loops, so that the processor can work on several histories at once."""
    _, shares, gathered, logs, wholes = room
    counts = sums.counts[start : start + room.block]
    terms = sums.terms[sums.bounds[start] : sums.bounds[start + len(counts)]]
    for u in range(len(counts)):
        store(gathered, u, 0, spread(-math.inf))
    for k in range(0, table.shape[1], WIDTH):
        for v in range(len(terms)):
            term, u = (
                load(table, terms[v, 0], k) + load(table, terms[v, 1], k),
                terms[v, 2] - start,
            )
            store(shares, v, k, term)
            store(gathered, u, 0, larger(load(gathered, u, 0), term))
    for u in range(len(counts)):
        logs[0, u] = lane_max(load(gathered, u, 0))
        store(gathered, u, 0, spread(0.0))
    for k in range(0, table.shape[1], WIDTH):
        for v in range(len(terms)):
            u = terms[v, 2] - start
            term = exp(load(shares, v, k) - logs[0, u])
            store(shares, v, k, term)
            add(gathered, u, 0, term)
    for u in range(len(counts)):
        wholes[0, u] = lane_sum(load(gathered, u, 0))
    for u in range(0, len(counts), WIDTH):
        add(logs, 0, u, log(load(wholes, 0, u)))
        store(wholes, 0, u, 1.0 / load(wholes, 0, u))
    for k in range(0, table.shape[1], WIDTH):
        for v in range(len(terms)):
            u = terms[v, 2] - start
            share = load(shares, v, k) * wholes[0, u]
            store(shares, v, k, share)
            add(d_table, terms[v, 0], k, share * counts[u])
            add(d_table, terms[v, 1], k, share * counts[u])
    total = 0.0
    for u in range(len(counts)):
        total += counts[u] * logs[0, u]
    return total
