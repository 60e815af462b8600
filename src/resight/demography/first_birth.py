"""Mean age at first birth from the share of females with young (DeMaster 1981)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special

from resight._core.arguments import Floats, whole_numbers
from resight._core.concerns import Concern, announce, ranked
from resight._core.errors import InputError
from resight._core.formats import listed
from resight.demography._text import Result, describe

_COMPLETE = 0.99


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FirstBirth(Result):
    """The mean age at first birth.

    Attributes
    ----------
    mean, se, lower95, upper95
        In years, with the delta-method standard error and its normal interval.
    published_se
        The standard error by DeMaster's formula, for comparison with older work only. It leaves
        out negative covariances, and so is far too large.
    parous
        The share that have given birth by the last age. Below 1, ``mean`` is too low.
    age, females, with_young
        The data.
    concerns
        What is to be said against it.
    """

    mean: float
    se: float
    lower95: float
    upper95: float
    published_se: float
    parous: float
    age: NDArray[np.int64]
    females: NDArray[np.int64]
    with_young: NDArray[np.int64]
    concerns: tuple[Concern, ...]

    def table(self) -> pd.DataFrame:
        """By age, the shares with young (``y``), ever bred (``z``) and first breeding (``f``)."""
        y = self.with_young / self.females
        z = 1 - np.cumprod(1 - y)
        data = {"age": self.age, "females": self.females, "with_young": self.with_young}
        return pd.DataFrame({**data, "y": y, "z": z, "f": np.diff(z, prepend=0)})

    def __repr__(self) -> str:
        lines = [
            f"Mean age at first birth: {self.mean:.2f} years "
            f"(SE {self.se:.2f}; 95% interval {self.lower95:.2f} to {self.upper95:.2f})",
            f"{self.parous:.1%} have given birth by age {self.age[-1]}.",
        ]
        return describe(lines, self.table(), self.warnings)


def age_at_first_birth(age: ArrayLike, *, females: ArrayLike, with_young: ArrayLike) -> FirstBirth:
    """Estimate the mean age at first birth from females of known age.

    Calving is taken to be independent between ages, and losses before the young are seen to be
    negligible.

    Parameters
    ----------
    age
        Consecutive whole ages, starting before any female can breed. For pregnancies, use the age
        at the expected birth.
    females
        How many were seen at each age, leaving out those still nursing an older calf.
    with_young
        How many of them were pregnant or had young of the year.
    """
    x, n = whole_numbers("age", age, 0), whole_numbers("females", females, 0)
    t = whole_numbers("with_young", with_young, 0)
    _check_schedule(x, n, t)
    y = t / n
    z = 1 - np.cumprod(1 - y)
    with np.errstate(invalid="ignore"):
        variance = y * (1 - y) / (n - 1)
    # Row k is the share yet to breed by each age, without its factor for age k.
    others = np.cumprod(np.where(np.eye(len(x)), 1, 1 - y), axis=1)
    slopes = x[-1] * others[:, -1] - np.triu(others)[:, :-1].sum(axis=1)
    mean = float(x @ np.diff(z, prepend=0))
    se = float(np.sqrt((slopes**2 * variance)[slopes != 0].sum()))

    notes = []
    if z[-1] < _COMPLETE:
        text = f"Only {z[-1]:.1%} have given birth by age {x[-1]}, so the mean is too low."
        notes.append(_concern("too_few_ages", text, "Add older ages."))
    if x[0] > 0 and t[0]:
        text = f"Some already have young at {x[0]}, the first age, so the mean may be too high."
        notes.append(_concern("earlier_births", text, "Add younger ages."))
    if np.isnan(se):
        text = f"Age {x[n == 1][0]} has one female, and the standard error needs two."
        notes.append(_concern("lone_female", text))
    announce(notes)
    return FirstBirth(
        mean=mean,
        se=se,
        lower95=mean - 1.96 * se,
        upper95=mean + 1.96 * se,
        published_se=_published_se(x, y, z, variance),
        parous=float(z[-1]),
        age=x,
        females=n,
        with_young=t,
        concerns=ranked(notes),
    )


def _concern(code: str, text: str, remedy: str = "") -> Concern:
    return Concern(code, "moderate", ("calving",), text, remedy)


def _check_schedule(x: NDArray[np.int64], n: NDArray[np.int64], t: NDArray[np.int64]) -> None:
    if x.ndim != 1 or not x.shape == n.shape == t.shape:
        raise InputError("age, females and with_young must be lists of the same length.")
    if (gaps := np.flatnonzero(np.diff(x) != 1)).size:
        raise InputError(
            f"Age {x[gaps[0] + 1]} follows age {x[gaps[0]]}. Give every age once, in rising order."
        )
    if (n == 0).any():
        raise InputError(
            f"No females were seen at age {x[n == 0][0]}, so the share with young is unknown. "
            "End the table before that age, or start it after."
        )
    if (over := np.flatnonzero(t > n)).size:
        k = over[0]
        raise InputError(f"Age {x[k]} has {t[k]} females with young out of only {n[k]}.")
    if not t.any():
        raise InputError("No female has young, so the age at first birth cannot be estimated.")


def _published_se(x: NDArray[np.int64], y: Floats, z: Floats, variance: Floats) -> float:
    total = before = 0.0
    for age, share, parous, spread in zip(x, y, np.r_[0, z[:-1]], variance, strict=True):
        after = (1 + share**2) * before + (1 + parous**2) * spread
        total += age**2 * (after + before)
        before = after
    return float(np.sqrt(total))


@dataclass(frozen=True, kw_only=True, repr=False)
class FirstBirthComparison(Result):
    """A chi-square test that two populations have young at the same rate at every age.

    Attributes
    ----------
    chi_square, df, p_value
        The test, with one degree of freedom for each of ``ages``.
    ages
        The ages that could be compared.
    difference, difference_se
        The second mean age at first birth less the first, in years.
    concerns
        What is to be said against it.
    """

    chi_square: float
    df: int
    p_value: float
    ages: tuple[int, ...]
    difference: float
    difference_se: float
    concerns: tuple[Concern, ...]

    def __repr__(self) -> str:
        lines = [
            f"Shares with young by age: chi-square {self.chi_square:.2f}, {self.df} degrees of "
            f"freedom, p = {self.p_value:.3f}",
            f"Mean age at first birth, second less first: {self.difference:+.2f} years "
            f"(SE {self.difference_se:.2f})",
        ]
        return describe(lines, notes=self.warnings)


def compare_first_birth(first: FirstBirth, second: FirstBirth) -> FirstBirthComparison:
    """Compare two populations or periods, by adding Pearson's statistic over the ages they share.

    This tests the whole schedule of births, not only its mean. Ages at which all females, or
    none, have young are skipped.

    Parameters
    ----------
    first, second
        Results of `age_at_first_birth`, from independent samples.
    """
    shared, i, j = np.intersect1d(first.age, second.age, return_indices=True)
    n = np.array([first.females[i], second.females[j]])
    t = np.array([first.with_young[i], second.with_young[j]])
    pooled = t.sum(axis=0) / n.sum(axis=0)
    used = (pooled > 0) & (pooled < 1)
    if not used.any():
        raise InputError(
            "The two samples share no age that has females both with and without young."
        )
    observed = np.array([t, n - t])[..., used]
    expected = np.array([n * pooled, n * (1 - pooled)])[..., used]
    chi_square = float(((observed - expected) ** 2 / expected).sum())
    notes = []
    if (sparse := shared[used][(expected < 5).any(axis=(0, 1))]).size:
        text = f"Expected counts are under 5 at ages {listed(sparse)}, so p is approximate."
        notes.append(_concern("sparse_counts", text))
    announce(notes)
    return FirstBirthComparison(
        chi_square=chi_square,
        df=int(used.sum()),
        p_value=float(special.chdtrc(used.sum(), chi_square)),
        ages=tuple(shared[used].tolist()),
        difference=second.mean - first.mean,
        difference_se=float(np.hypot(first.se, second.se)),
        concerns=ranked(first.concerns, second.concerns, notes),
    )
