"""Ranking fits of the same data by leave-one-out cross-validation."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import logsumexp

from resight._core.concerns import Concern, announce, sentences
from resight._core.errors import InputError
from resight._core.files import PathLike
from resight.jollyseber.results.fitted import Fit, load

type Source = Fit | PathLike

_LEAST_DRAWS = 25  # which leave five in the tail that the importance weights are smoothed by


def compare(fits: Mapping[str, Source] | Iterable[Source]) -> pd.DataFrame:
    """Rank fits of the same data by how well they predict each animal from the others.

    Parameters
    ----------
    fits
        Fits or paths of saved ones, in a list or by name.

    Returns
    -------
    pandas.DataFrame
        A row per fit, best first: ``elpd`` and its ``se``; ``elpd_diff``, how far it falls behind
        the best (positive, where ArviZ's is negative), with the standard error ``dse``; the
        effective number of parameters ``p_loo``; ``pareto_k_high``, the animals for which the
        approximation is unreliable; ``pe``, the mean predictive error of Gelfand and Ghosh
        (lower is better); and the fit's own ``verdict``. A difference under two standard errors
        favours neither model.

    Notes
    -----
    The likelihood is conditional on each animal's being identified, so this cannot judge what a
    model assumes about animals never seen. A robust fit is of surveys and a yearly one of
    occasions, so the two cannot be compared.

    ``se`` and ``dse`` are widened by the square root of the least c-hat, among the fits whose
    models have one. The least is taken because a poor model's own misfit raises its c-hat.
    """
    named = _named(fits)
    (first_name, first), *others = named.items()
    order = {name: _matching_order(first, fit, first_name, name) for name, fit in others}
    c_hat = min((fit._c_hat for fit in named.values() if fit.model.c_hat), default=1.0)
    rows, pointwise, raised = [], [], []
    for name, fit in named.items():
        elpd, p_loo, high = _loo(fit, name)
        pointwise.append(elpd[order.get(name, slice(None))])
        alone = _births_rule_out_visits(fit) and not all(
            map(_births_rule_out_visits, named.values())
        )
        concerns = list(_concerns(name, fit, high, c_hat, uses_births=alone))
        raised += concerns
        rows.append(
            {
                "name": name,
                "model": fit.model.name,
                "elpd": elpd.sum(),
                "se": np.sqrt(c_hat * len(elpd) * elpd.var(ddof=1)),
                "p_loo": p_loo,
                "pareto_k_high": high,
                "pe": float(fit._node("discrepancy")["predictive_error"].mean()),
                "converged": fit._convergence.converged,
                "simulated": fit.histories.simulated,
                "warning": " ".join(sentences(concerns)),
                "verdict": fit.verdict,
            }
        )
    announce(raised)
    table = pd.DataFrame(rows)
    behind = pointwise[int(table["elpd"].argmax())] - np.array(pointwise)
    table.insert(4, "elpd_diff", behind.sum(axis=1))
    table.insert(5, "dse", np.sqrt(c_hat * behind.shape[1] * behind.var(axis=1)))
    return table.sort_values("elpd", ascending=False, kind="stable", ignore_index=True)


def _concerns(name: str, fit: Fit, high: int, c_hat: float, uses_births: bool) -> Iterator[Concern]:
    if not fit._convergence.converged:
        yield Concern("compared_unconverged", "serious", (), f"{name}: The fit did not converge.")
    if high:
        text = f"{name}: Pareto k is too high for {high} animals, so elpd is optimistic."
        yield Concern("pareto_k", "moderate", (), text)
    if uses_births:
        yield Concern(
            "compared_with_births",
            "moderate",
            (),
            f"{name}: It also uses known births to tell members from visitors, which alone can put "
            "it ahead.",
            "To judge the effect of age, compare it with age classes and age_effect = 0.",
        )
    if c_hat > 1:
        yield Concern(
            "overdispersed",
            "moderate",
            (),
            f"The animals are not independent (c-hat {c_hat:.2f}), so se and dse have been widened "
            f"by {c_hat**0.5 - 1:.0%}.",
        )


def _births_rule_out_visits(fit: Fit) -> bool:
    return fit._design.has_visitors and bool(fit._design.predictors.names.ages)


def _named(fits: Mapping[str, Source] | Iterable[Source]) -> dict[str, Fit]:
    if isinstance(fits, Fit | str | os.PathLike):
        fits = [fits]
    if isinstance(fits, Mapping):
        pairs = [(str(name), fit) for name, fit in fits.items()]
    else:
        pairs = [(fit.model.name if isinstance(fit, Fit) else os.fspath(fit), fit) for fit in fits]
    if len(pairs) < 2:
        raise InputError(f"Comparing needs at least two fits, and got {len(pairs)}.")
    named: dict[str, Fit] = {}
    for name, fit in pairs:
        unique = f"{name} ({len(named) + 1})" if name in named else name
        named[unique] = fit if isinstance(fit, Fit) else load(fit)
    return named


def _matching_order(a: Fit, b: Fit, name_a: str, name_b: str) -> NDArray[np.int64]:
    """For each animal of ``a``, one of ``b`` with the same record; an error if there is none."""

    def refuse(difference: str) -> InputError:
        return InputError(
            f"{name_a} and {name_b} are fits of different data: {difference}. Likelihoods of "
            "different data cannot be compared, so refit both from one reading of the same file."
        )

    if bool(a.model.surveys) != bool(b.model.surveys):
        robust, yearly = (name_a, name_b) if a.model.surveys else (name_b, name_a)
        raise InputError(
            f"{name_a} and {name_b} are fits of different data: {robust} uses each survey, and "
            f"{yearly} only whole occasions. Compare robust fits with each other, and yearly fits "
            "with each other."
        )
    one, two = a.histories, b.histories
    if one.detections.shape != two.detections.shape:
        raise refuse(
            f"{one.animals} animals on {one.occasions} occasions against {two.animals} on "
            f"{two.occasions}"
        )
    if (one.surveyed != two.surveyed).any() or not np.allclose(one.intervals, two.intervals):
        raise refuse("their surveyed occasions or intervals differ")
    if a._design.sites != b._design.sites:
        raise refuse("their sites differ")
    if not np.array_equal(a._design.survey_occasions, b._design.survey_occasions):
        raise refuse("their surveys differ")
    records = []
    for fit in (a, b):
        fates, recorded = fit._design.fates, fit._design.records_deaths
        known = fates.last, fates.limit, fates.removed, np.full(one.animals, recorded)
        records.append(np.column_stack([_sightings(fit), *known]))
    if np.array_equal(records[0], records[1]):
        return np.arange(one.animals)
    sort_a, sort_b = (np.lexsort(record.T[::-1]) for record in records)
    unequal = records[0][sort_a] != records[1][sort_b]
    if unequal[:, :-4].any():
        raise refuse("their capture histories differ")
    if unequal.any():
        raise refuse("they use deaths, removals or sightings out of season differently")
    return sort_b[np.argsort(sort_a)]


def _sightings(fit: Fit) -> NDArray[np.uint8]:
    """The identifications that a fit's likelihood is of, packed into a row for each animal."""
    if fit.histories.sites:
        return fit.histories.sites.where.view(np.uint8)
    surveys = fit.model.surveys and fit.histories.surveys
    return np.packbits((surveys or fit.histories).detections, axis=1)


def _loo(fit: Fit, name: str) -> tuple[NDArray[np.float64], float, int]:
    """Each animal's elpd, p_loo, and the count of high Pareto k. Equal histories are done once."""
    import arviz_stats
    from arviz_stats.base import array_stats

    if "log_likelihood" not in fit.idata:
        raise InputError(
            f"{name} is too large to hold a log likelihood for every animal and draw. Refit with "
            "fewer draws to compare it."
        )
    # The kernel pools animals that were identified equally often, though on different surveys.
    records = np.column_stack([fit._design.unique.history, _sightings(fit)])
    _, distinct, history = np.unique(records, True, True, axis=0)
    logs = fit._node("log_likelihood")["history"].isel(animal=distinct).values.astype(float)
    logs = logs.reshape(-1, len(distinct)).T
    if (draws := logs.shape[1]) < _LEAST_DRAWS:
        raise InputError(f"{name} has {draws} draws, too few to compare. Refit it with more.")
    efficiency = float(arviz_stats.ess(fit._node("posterior")["superpopulation"], method="mean"))
    # The posterior holds each animal's likelihood to the power 1 / c-hat, so that is what leaving
    # the animal out must divide by.
    with warnings.catch_warnings(action="ignore"):
        weights, k = array_stats.psislw(
            logs / fit._c_hat, r_eff=min(np.nan_to_num(efficiency / draws, nan=1), 1)
        )
    elpd = (logsumexp(logs + weights, axis=1) - logsumexp(weights, axis=1))[history]
    within = logsumexp(logs, axis=1) - np.log(draws)
    high = int((k[history] > min(1 - 1 / np.log10(draws), 0.7)).sum())
    return elpd, float(within[history].sum() - elpd.sum()), high
