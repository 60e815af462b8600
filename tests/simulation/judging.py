from collections import defaultdict

import numpy as np
from scipy import stats


def truth_of(study, group="all"):
    return study.truth[study.truth["group"] == group].set_index("occasion")


def assert_counts_fit(observed, expected):
    """A chi-square test, in which nothing impossible may occur and rare outcomes are pooled."""
    assert set(observed) <= {key for key, count in expected.items() if count > 0}
    cells = defaultdict(lambda: np.zeros(2))
    for key, count in expected.items():
        if count > 0:
            cells[key if count >= 5 else "rare"] += observed[key], count
    seen, due = np.array(list(cells.values())).T
    assert stats.chi2.sf(((seen - due) ** 2 / due).sum(), len(cells)) > 1e-3
