"""Stage and Leslie matrices and their eigen-analysis, for one set of rates or many draws.

Every matrix counts females just after the births, so its first row holds the mother's survival.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from resight._core.arguments import Floats, number, within
from resight._core.concerns import Concern, announce
from resight._core.errors import InputError
from resight._core.formats import interval
from resight._core.intervals import estimate
from resight.demography._text import Result

type Maturation = Literal["variable", "exact"] | float

_NEGLIGIBLE = 1e-10


def stage_matrix(
    *,
    calf_survival: ArrayLike,
    juvenile_survival: ArrayLike,
    adult_survival: ArrayLike,
    fecundity: ArrayLike,
    juvenile_years: float = 6,
    juvenile_variance: float = 0,
    maturation: Maturation = "variable",
) -> Floats:
    """The matrix of calves, juveniles and adults of Fruet et al. (2021).

    Parameters
    ----------
    calf_survival, juvenile_survival, adult_survival
        Yearly survival: numbers, or arrays of draws that broadcast together.
    fecundity
        Female calves per adult female per year.
    juvenile_years, juvenile_variance
        Mean and variance of the years spent as a juvenile. Calves stay calves for one year, so
        first birth comes at ``juvenile_years + 1``.
    maturation
        The yearly chance that a surviving juvenile matures. ``"variable"`` is Caswell's (2001)
        approximation for a variable duration; ``"exact"`` gives the growth rate of the same life
        cycle written out by age (Kendall et al. 2019); a number is used as it stands.

    Returns
    -------
    numpy.ndarray
        Shape (..., 3, 3), with one matrix per draw.
    """
    given = (
        _rates("calf_survival", calf_survival, 1),
        _rates("juvenile_survival", juvenile_survival, 1),
        _rates("adult_survival", adult_survival, 1),
        _rates("fecundity", fecundity),
    )
    try:
        s1, s2, s3, m = np.broadcast_arrays(*given)
    except ValueError:
        shapes = ", ".join(str(rate.shape) for rate in given)
        raise InputError(
            f"The rates have shapes {shapes}. Give each one value, or the same number of draws."
        ) from None
    g = JuvenileStage(juvenile_years, juvenile_variance, maturation).solve(s1, s2, s3, m)
    return assemble_stages(s1, s2, s3, m, g)


def assemble_stages(s1: Floats, s2: Floats, s3: Floats, m: Floats, g: Floats) -> Floats:
    """Stage matrices from rates of one shape, with maturation ``g`` already known."""
    zero = np.zeros_like(s1)
    rows = ((zero, g * s2 * m, s3 * m), (s1, s2 * (1 - g), zero), (zero, s2 * g, s3))
    return np.stack([np.stack(row, axis=-1) for row in rows], axis=-2)


def stage_growth(s1: Floats, s2: Floats, s3: Floats, m: Floats, g: Floats) -> Floats:
    """Lambda of the stage matrix: the larger root of (x - s3)(x - s2 (1 - g)) = s1 s2 g m."""
    stay = s2 * (1 - g)
    return (s3 + stay + np.sqrt((s3 - stay) ** 2 + 4 * s1 * s2 * g * m)) / 2


def stage_fecundity(growth: Floats, s1: Floats, s2: Floats, s3: Floats, g: Floats) -> Floats:
    """The fecundity that gives ``growth``; minus infinity where survival alone exceeds it."""
    stay = s2 * (1 - g)
    with np.errstate(over="ignore"):
        m = (growth - s3) * (growth - stay) / np.maximum(s1 * s2 * g, np.finfo(float).tiny)
    return np.where(growth < np.maximum(s3, stay) - _NEGLIGIBLE, -np.inf, np.maximum(m, 0))


@dataclass(frozen=True)
class JuvenileStage:
    """How long the juvenile stage lasts, and the rule that turns this into a yearly chance."""

    years: float
    variance: float
    rule: Maturation

    def __post_init__(self) -> None:
        number("juvenile_years", self.years, 1, 100)
        _rates("juvenile_variance", self.variance)
        if not isinstance(self.rule, str):
            _rates("maturation", self.rule, 1)
        elif self.rule not in ("variable", "exact"):
            raise InputError(
                f"maturation is {self.rule!r}. Use 'variable', 'exact' or a probability."
            )
        if self.variance and self.rule != "variable":
            raise InputError("juvenile_variance needs maturation = 'variable'. Remove one of them.")

    def at(self, growth: Floats, s2: Floats) -> Floats:
        """The chance of maturing in a population that grows at ``growth``."""
        if not isinstance(self.rule, str):
            return np.full(np.shape(growth), float(self.rule))
        x = np.log(np.maximum(growth, _NEGLIGIBLE) / np.maximum(s2, _NEGLIGIBLE))
        with np.errstate(over="ignore", invalid="ignore"):
            if self.rule == "exact":
                g = np.where(x == 0, 1 / self.years, np.expm1(x) / np.expm1(self.years * x))
            else:
                g = np.exp(-x * (self.years - self.variance / self.years) / 2) / self.years
        return np.minimum(g, 1)

    def solve(self, s1: Floats, s2: Floats, s3: Floats, m: Floats) -> Floats:
        """The chance of maturing that agrees with the growth rate it produces."""
        if not isinstance(self.rule, str):
            return self.at(s1, s2)
        # Alternating g and lambda can oscillate for long stages; bisection cannot.
        g = np.full(s1.shape, 0.5)
        for halving in range(2, 48):
            too_high = g > self.at(stage_growth(s1, s2, s3, m, g), s2)
            g = g + np.where(too_high, -1, 1) * 0.5**halving
        return g


def leslie_matrix(*, survival: ArrayLike, fecundity: ArrayLike, open_last: bool = False) -> Floats:
    """A Leslie matrix, with one class for each year of age from 0.

    Parameters
    ----------
    survival
        The chance of living from each age to the next; ages lie along the last axis.
    fecundity
        The first row: female calves next year per female of each age now. It must already include
        the mother's survival, so females that first calve at 9 have their first entry at age 8.
    open_last
        Whether survivors of the last age stay in it. Otherwise nobody outlives it.

    Returns
    -------
    numpy.ndarray
        Shape (..., ages, ages), with one matrix per draw.
    """
    p, m = _rates("survival", survival, 1), _rates("fecundity", fecundity)
    mismatch = InputError(
        f"survival has shape {p.shape} and fecundity {m.shape}. Give both the same ages, at least "
        "two, along the last axis, and the same number of draws."
    )
    if not p.ndim or p.shape[-1:] != m.shape[-1:] or p.shape[-1] < 2:
        raise mismatch
    try:
        p, m = np.broadcast_arrays(p, m)
    except ValueError:
        raise mismatch from None
    ages = np.arange(p.shape[-1])
    matrix = np.zeros((*p.shape, len(ages)))
    matrix[..., 0, :] = m
    matrix[..., ages[1:], ages[:-1]] = p[..., :-1]
    matrix[..., -1, -1] = p[..., -1] * open_last
    return matrix


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MatrixAnalysis(Result):
    """Long-run properties of projection matrices. Leading axes are those of the draws.

    Attributes
    ----------
    growth
        Lambda, the dominant eigenvalue.
    stable_structure
        The share of the population in each class in the long run.
    reproductive_value
        Each class's contribution to future numbers, relative to the first class.
    sensitivity, elasticity
        The absolute and the proportional response of lambda to each entry.
    generation_time
        Mean age of mothers at the stable structure, in years.
    undefined
        For each attribute above, the number of matrices in which it does not exist and is NaN.
    """

    growth: Floats
    stable_structure: Floats
    reproductive_value: Floats
    sensitivity: Floats
    elasticity: Floats
    generation_time: Floats
    undefined: Mapping[str, int]
    concerns: tuple[Concern, ...] = ()

    def __repr__(self) -> str:
        count, classes = np.size(self.growth), self.stable_structure.shape[-1]
        lines = [f"{count:,} {'matrix' if count == 1 else 'matrices'} of {classes} classes"]
        for label, draws, digits in (
            ("Growth (lambda)", self.growth, 4),
            ("Generation time (years)", self.generation_time, 1),
        ):
            shown = interval(estimate(draws), f".{digits}f", named=True)
            lines.append(f"{label}: {shown if count > 1 else shown.split()[0]}")
        return "\n".join([*lines, *self.warnings])


def analyse_matrix(matrix: ArrayLike) -> MatrixAnalysis:
    """Growth rate, stable structure, reproductive value, sensitivities and generation time.

    Parameters
    ----------
    matrix
        One square matrix, or draws of shape (..., classes, classes). Generation time takes the
        first row, and nothing else, to be births.

    Warns
    -----
    ModelWarning
        If a quantity does not exist for some matrices, such as generation time without births.
    """
    analysis = eigen_analysis(_rates("matrix", matrix))
    announce(analysis.concerns)
    return analysis


def eigen_analysis(a: Floats) -> MatrixAnalysis:
    """``analyse_matrix`` for callers that report undefined values themselves."""
    if a.ndim < 2 or a.shape[-1] != a.shape[-2]:
        raise InputError(f"matrix has shape {a.shape}. Its last two axes must be of one length.")
    growth, w, simple = _dominant(a)
    _, v, _ = _dominant(np.swapaxes(a, -1, -2))
    overlap = (v * w).sum(axis=-1)
    overlap = np.where(simple & (overlap > _NEGLIGIBLE), overlap, np.nan)
    sensitivity = v[..., :, None] * w[..., None, :] / overlap[..., None, None]
    elasticity = sensitivity * a / growth[..., None, None]
    births = elasticity[..., 0, :].sum(axis=-1)
    newborn = np.where(simple & (v[..., 0] > _NEGLIGIBLE), v[..., 0], np.nan)
    results = {
        "growth": growth,
        "stable_structure": np.where(simple[..., None], w, np.nan),
        "reproductive_value": v / newborn[..., None],
        "sensitivity": sensitivity,
        "elasticity": elasticity,
        "generation_time": 1 / np.where(births > _NEGLIGIBLE, births, np.nan),
    }
    undefined = {}
    for name, values in results.items():
        undefined[name] = int(np.isnan(values).reshape(growth.size, -1).any(axis=1).sum())
        if values.ndim:
            values.setflags(write=False)
    counts = ", ".join(f"{name} in {count:,}" for name, count in undefined.items() if count)
    text = f"Of {growth.size:,} matrices, some have undefined (NaN) values: {counts}."
    cause = "Look for those that lack births, or have no single dominant eigenvalue."
    found = (Concern("undefined_values", "moderate", ("projection",), text, cause),) * bool(counts)
    return MatrixAnalysis(**results, undefined=MappingProxyType(undefined), concerns=found)


def _dominant(a: Floats) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """The Perron root, its vector scaled to sum to 1, and whether the root is simple and not 0."""
    values, vectors = np.linalg.eig(a)
    # The largest real part, not modulus: a periodic life cycle has several roots of one modulus.
    best = values.real.argmax(axis=-1)[..., None]
    root = np.take_along_axis(values.real, best, axis=-1)
    vector = np.abs(np.take_along_axis(vectors, best[..., None], axis=-1)[..., 0])
    simple = ((np.abs(values - root) < 1e-7).sum(axis=-1) == 1) & (root[..., 0] > _NEGLIGIBLE)
    return root[..., 0][()], vector / vector.sum(axis=-1, keepdims=True), np.asarray(simple)


def _rates(name: str, values: ArrayLike, most: float = np.inf) -> Floats:
    if not (array := within(name, values, 0, most)).size:
        raise InputError(f"{name} is empty. Give at least one value.")
    return array
