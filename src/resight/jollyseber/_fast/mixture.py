"""From a table of logs to the likelihood: add its rows, then mix kinds and terms.

Nothing here knows which model filled the table.
"""

import math
from typing import Any, NamedTuple

from resight.inference._compile.jit import inlined, inner
from resight.inference._compile.simd import LEAST_LANES, Table, exp, lane_max, lane_sum, larger, log
from resight.jollyseber._fast.unique import Sums
from resight.jollyseber.hmm import Array


class Mixture(NamedTuple):
    """Room to mix in. Histories are taken a block at a time, and the arrays hold one block."""

    block: int
    shares: Table  # mixture terms x kinds; each history's sum to 1
    logs: Array  # each history's log probability
    wholes: Array
    log_rows: Table  # the same two, with a lane for each history
    whole_rows: Table


@inlined
def _added(table: Table, sums: Sums, k: int) -> Any:
    total = table[sums.rows[sums.starts[k]]]
    for i in range(sums.starts[k] + 1, sums.starts[k + 1]):
        total += table[sums.rows[i]]
    return total


@inlined
def _hand_back(d_table: Table, sums: Sums, k: int, gradient: Any) -> None:
    for i in range(sums.starts[k], sums.starts[k + 1]):
        d_table[sums.rows[i]] += gradient


@inner
def mix(table: Table, sums: Sums, room: Mixture, d_table: Table) -> float:
    """The log likelihood. Its gradient in each row is added to ``d_table``.

    There are many short loops, so that the processor can work on several histories at once.
    """
    shares, logs, wholes, bounds, total = room.shares, room.logs, room.wholes, sums.bounds, 0.0
    for k in range(sums.shared):
        table[sums.first + k] = _added(table, sums, k)
    for start in range(0, len(sums.counts), room.block):
        size, skipped = min(room.block, len(sums.counts) - start), bounds[start]
        for u in range(size):
            top = -math.inf
            for v in range(bounds[start + u], bounds[start + u + 1]):
                shares[v - skipped] = term = _added(table, sums, sums.shared + v)
                top = larger(top, term)
            logs[u] = lane_max(top)
        for v in range(skipped, bounds[start + size]):
            shares[v - skipped] = exp(shares[v - skipped] - logs[sums.history[v] - start])
        for u in range(size):
            whole = shares[bounds[start + u] - skipped]
            for v in range(bounds[start + u] + 1, bounds[start + u + 1]):
                whole += shares[v - skipped]
            wholes[u] = lane_sum(whole)
        for row in range(-(-size // LEAST_LANES)):
            room.log_rows[row] += log(room.whole_rows[row])
            room.whole_rows[row] = 1.0 / room.whole_rows[row]
        for v in range(skipped, bounds[start + size]):
            shares[v - skipped] = share = shares[v - skipped] * wholes[sums.history[v] - start]
            _hand_back(d_table, sums, sums.shared + v, share * sums.counts[sums.history[v]])
        for u in range(size):
            total += sums.counts[start + u] * logs[u]
    for k in range(sums.shared - 1, -1, -1):
        _hand_back(d_table, sums, k, d_table[sums.first + k])
    return total
