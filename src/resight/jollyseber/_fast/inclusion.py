"""Data augmentation: psi, the chance that an all-zero row is a real animal."""

import math

import numpy as np
from scipy.special import betainc, betaincinv

from resight.inference._compile.jit import inner
from resight.jollyseber.hmm import TINY, Array


@inner
def _log_incomplete_beta(a: float, b: float, x: float) -> float:
    """Log of the integral of u^(a-1) (1-u)^(b-1) from 0 to x, for x below the bulk of its mass."""
    term = total = 1.0
    k = 0
    while term > 1e-16 * total:
        term *= x * (a + b + k) / (a + 1 + k)
        total += term
        k += 1
    return a * math.log(x) + b * math.log1p(-x) + math.log(total / a)


@inner
def augmented(identified: float, animals: float, rows: float, shape: float) -> tuple[float, float]:
    """log of psi^n (1 - psi p*)^M and its gradient in p*, the chance that a row is ``identified``.

    psi ~ Beta(shape, 1) is integrated out, which removes the narrow ridge along which psi p* is
    constant. An infinite shape fixes psi at 1.
    """
    x = min(max(identified, TINY), 1 - 1e-16)
    if math.isinf(shape):
        return rows * math.log1p(-x), -rows / (1 - x)
    a, b = animals + shape, rows + 1
    if x < (a + 1) / (a + b + 2):
        integral = _log_incomplete_beta(a, b, x)
    else:
        whole = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
        integral = whole + math.log1p(-math.exp(_log_incomplete_beta(b, a, 1 - x) - whole))
    edge = math.exp((a - 1) * math.log(x) + rows * math.log1p(-x) - integral)
    return integral - a * math.log(x) + math.log(shape), edge - a / x


def draw_inclusion(
    identified: Array, animals: int, augmentation: int, shape: float, rng: np.random.Generator
) -> Array:
    """Draw psi given p*: psi p* is a beta variable cut off at p*."""
    if np.isinf(shape):
        return np.ones_like(identified)
    a, b = animals + shape, augmentation + 1
    identified = np.minimum(identified, 1)  # stored rates are rounded
    mass, uniform = betainc(a, b, identified), 1 - rng.random(len(identified))
    psi = betaincinv(a, b, uniform * mass) / identified
    # Where the mass underflows, the density climbs to psi = 1 as a power of psi.
    power = np.maximum(a - augmentation * identified / np.maximum(1 - identified, TINY), 1)
    return np.where(mass > 1e-250, np.minimum(psi, 1), uniform ** (1 / power))
