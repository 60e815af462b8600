"""The papers' tables, and vital rates made to order."""

import numpy as np
import pandas as pd

from resight import VitalRates
from resight._core.bundled import DATA
from resight.demography import Siler

AGES = np.arange(40)
FILES = {
    "all": DATA / "tables" / "stolen2003_table1_ages.csv",
    "male": DATA / "tables" / "stolen2003_table2_males.csv",
    "female": DATA / "tables" / "stolen2003_table3_females.csv",
}


def printed(sex):
    return pd.read_csv(FILES[sex])


def printed_column(sex, name, r):
    return printed(sex)[f"{name}_r046" if r else f"{name}_r0"].to_numpy()


def printed_curve(sex, r):
    table = pd.read_csv(DATA / "tables" / "stolen2003_table4_siler.csv", index_col=["sex", "r"])
    return Siler(**table.loc[sex, r])


def vital_rates(survival, growth, **options):
    survival, growth = np.broadcast_arrays(np.atleast_1d(survival), growth)
    return VitalRates(
        survival=survival[:, None],
        recruitment=(growth - survival)[:, None],
        abundance=np.full(len(growth), 100.0),
        intervals=np.ones(1),
        labels=(2001,),
        start=2001,
        **options,
    )


def plain_lx(curve, x):
    """Siler's survivorship, as the paper writes it."""
    a1, a2, a3, b1, b3 = curve
    return np.exp(-a1 / b1 * (1 - np.exp(-b1 * x)) - a2 * x + a3 / b3 * (1 - np.exp(b3 * x)))


def death_shares(curve, r):
    deaths = np.exp(-r * AGES) * (plain_lx(curve, AGES) - plain_lx(curve, AGES + 1))
    return deaths / deaths.sum()


def leslie_growth(first_row, survival, loop=0.0):
    """The dominant eigenvalue, with ``loop`` surviving within the last class."""
    matrix = np.diag(survival[:-1], -1)
    matrix[0] = first_row
    matrix[-1, -1] += loop
    return np.linalg.eigvals(matrix).real.max()
