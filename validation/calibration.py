"""Simulation-based calibration of the default and robust models (Talts et al. 2018).

Rates are drawn from the prior and animals from the rates, in plain NumPy that shares nothing with
the package. If the whole fit is right, the truth's rank among posterior draws is uniform. The same
data are then fitted with each history counted once, as a broken likelihood might, to show that the
test can fail.

No prior may depend on the data here, so the floor is fixed, all years weigh alike, and c-hat is 1.
Visitors come for one occasion.
"""

import sys
import warnings

import numpy as np
from scipy import stats
from scipy.special import expit, logit, softmax

import resight
from resight.studies.batch.runner import run_tasks
from validation.marks import Marks, runner_options, study_parser

ROWS, OCCASIONS, CLUSTERS, FLOOR = 150, 6, 8, 0.1
FEWEST_SEEN = 10
THINNING = 10
EVEN = {"intervals": [1] * 5, "surveys": [1] * 6}
KINDS = {
    "plain": EVEN,
    "uneven": {"intervals": [1, 2, 1, 0.5, 1], "surveys": [1, 1, 1, 0, 1, 1]},
    "deaths and covariates": EVEN,
    "robust": EVEN | {"surveys": [3, 2, 4, 3, 2, 4]},
}
EFFORT, STORM = np.array([1.0, -1, 0, 2, -2, 0]), np.array([0.0, 1, 0, 0, 1])
YEARLY = [(name, t) for name in ("abundance", "survival", "detection") for t in (0, 2, -1)]
QUANTITIES = [
    *YEARLY,
    *((name, 2) for name in ("visitors", "present")),
    *((name, None) for name in ("away_leave", "away_back", "recording")),
    *((name, 0) for name in ("detection_effect", "survival_effect")),
]
LEAST_P = 0.05 / len(QUANTITIES)


def on_one_survey(chance, surveys):
    return logit(1 - (1 - chance) ** (1 / surveys[surveys > 0].mean()))


def draw_rates(rng, kind, intervals, surveys):
    """From the priors that models/field.toml and models/robust.toml state."""

    def effects(scale, *shape):
        return abs(rng.normal(0, scale)) * rng.normal(size=shape)

    def centred(scale, count):
        values = effects(scale, count)
        return values - values.mean()

    steps, robust, more = OCCASIONS - 1, kind == "robust", kind == "deaths and covariates"
    sticks = np.append(rng.beta(1, 0.5, CLUSTERS - 1), 1)
    rates = {
        "away_leave": rng.beta(1, 5),
        "away_back": rng.beta(3, 3) if robust else rng.beta(4, 6),
        "recording": rng.random() * more,
        "detection_effect": rng.normal() * more / EFFORT.std(),
        "survival_effect": rng.normal() * more,
        "visitors": (rng.gamma(0.1, 2) if robust else rng.gamma(0.5))
        * np.exp(effects(0.5, OCCASIONS)),
    }
    years = rates["detection_effect"] * EFFORT
    years[surveys > 0] += centred(1.5, np.count_nonzero(surveys))
    by_survey = np.repeat(years, surveys) + effects(1, surveys.sum()) * robust
    levels = np.append(FLOOR + (1 - FLOOR) * rng.beta(2, 2, CLUSTERS), rng.beta(1, 2))
    rates["theta"] = expit(by_survey[:, None] + on_one_survey(levels, surveys))  # visitors last
    phi = (
        rng.normal(2, 1.5) + centred(0.5, steps) + rates["survival_effect"] * (STORM - STORM.mean())
    )
    rates["phi"] = expit(phi[:, None] + effects(0.5, CLUSTERS))
    first = expit(rng.normal(0, 1.5) + effects(1, CLUSTERS))
    walk = np.cumsum(effects(0.3, steps) * np.sqrt(intervals))
    later = (effects(1, steps) + walk + np.log(intervals))[:, None] + effects(0.5, steps, CLUSTERS)
    weights = sticks * np.append(1, np.cumprod(1 - sticks[:-1]))
    return rates | {"entry": weights * np.vstack([first, (1 - first) * softmax(later, axis=0)])}


def draw_study(rng, kind, intervals, surveys):
    """Identifications by survey of the real animals among the rows, their deaths, and the truth."""
    rates = draw_rates(rng, kind, intervals, surveys)
    entry, phi, theta = rates["entry"], rates["phi"], rates["theta"]
    occasion = np.repeat(np.arange(OCCASIONS), surveys)
    p = np.array([1 - np.prod(1 - theta[occasion == t, :-1], axis=0) for t in range(OCCASIONS)])
    leave, back = rates["away_leave"], rates["away_back"]
    share, expected = leave / (leave + back), entry.copy()
    for t, years in enumerate(intervals):
        expected[t + 1] += expected[t] * phi[t] ** years
    visiting = rates["visitors"] * (expected * p).sum(axis=1) * (1 - share)
    chances = np.append(entry.ravel(), visiting)
    rows = rng.choice(len(chances), rng.binomial(ROWS, rng.random()), p=chances / chances.sum())
    entered, cluster = np.divmod(rows[rows < entry.size], CLUSTERS)

    alive = entered == np.arange(OCCASIONS)[:, None]
    away = np.tile(rng.random(len(cluster)) < share, (OCCASIONS, 1))
    for t, years in enumerate(intervals):
        alive[t + 1] |= alive[t] & (rng.random(len(cluster)) < phi[t, cluster] ** years)
        away[t + 1] = away[t]
        for _ in range(max(1, round(years))):
            away[t + 1] ^= rng.random(len(cluster)) < np.where(away[t + 1], back, leave)
    seen = (
        (alive & ~away)[occasion] & (rng.random((len(theta), len(cluster))) < theta[:, cluster])
    ).T
    end = OCCASIONS - alive[::-1].argmax(axis=0)
    dead_by = np.where((end < OCCASIONS) & (rng.random(len(cluster)) < rates["recording"]), end, -1)

    visits = rows[rows >= entry.size] - entry.size
    guests = [_found_once_at_least(rng, theta[:, -1] * (occasion == t)) for t in visits]
    # As in a fit, expected numbers weigh the clusters on an occasion when no animal is alive.
    counts = alive.astype(float) @ np.eye(CLUSTERS)[cluster] + 1e-9 * expected
    truth = rates | {
        "abundance": alive.sum(axis=1),
        "present": (alive & ~away).sum(axis=1),
        "visitors": np.bincount(visits, minlength=OCCASIONS),
        "survival": np.average(phi, axis=1, weights=counts[:-1]),
        "detection": np.average(p, axis=1, weights=counts) * (1 - share),
    }
    found = seen.any(axis=1)
    dead_by = np.append(dead_by[found], np.full(len(visits), -1))
    return np.vstack([seen[found], *guests]), occasion, dead_by, truth


def _found_once_at_least(rng, chances):
    firsts = chances * np.append(1, np.cumprod(1 - chances)[:-1])
    first, surveys = rng.choice(len(chances), p=firsts / firsts.sum()), np.arange(len(chances))
    return (surveys == first) | ((surveys > first) & (rng.random(len(chances)) < chances))


def one_set(task, seed):
    rng, kind, discarded = np.random.default_rng(seed), task["kind"], -1
    intervals, surveys = (np.array(KINDS[kind][key]) for key in ("intervals", "surveys"))
    while True:  # Discarding on what was observed alone leaves the ranks uniform.
        seen, occasion, dead_by, truth = draw_study(rng, kind, intervals, surveys)
        detections = seen @ (occasion[:, None] == np.arange(OCCASIONS))
        discarded += 1
        recorded = (dead_by >= 0).any() == (kind == "deaths and covariates")
        if len(seen) >= FEWEST_SEEN and (detections.sum(axis=1) > 1).any() and recorded:
            break
    if task["broken"]:  # the likelihood forgets how many animals share a history
        told = np.c_[seen if kind == "robust" else detections, dead_by]
        once = np.unique(told, axis=0, return_index=True)[1]
        seen, detections, dead_by = seen[once], detections[once], dead_by[once]
    histories = resight.Histories.from_array(
        detections,
        intervals=intervals,
        surveyed=surveys > 0,
        dead_by=dead_by,
        surveys=seen,
        survey_occasions=occasion,
        simulated=True,
    )
    model = resight.ModelSpec.read("robust" if kind == "robust" else "field")
    detection = {"floor": FLOOR, "weighted_years": False}
    model = model.replace(c_hat="none", detection=detection, visitors={"stay": 0})
    options = {}
    if kind == "deaths and covariates":
        options["detection_covariates"] = {"effort": dict(enumerate(EFFORT, 1))}
        options["survival_covariates"] = {"storm": dict(enumerate(STORM, 2))}
    with warnings.catch_warnings(action="ignore"):
        fit = resight.fit(
            histories,
            model=model,
            augmentation=ROWS - histories.animals,
            seed=seed + 1,
            chains=2,
            draws=500,
            tune=300,
            cores=1,
            progress=False,
            **options,
        )
    ranks = [_rank(fit, truth, name, position, rng) for name, position in QUANTITIES]
    return {"ranks": ranks, "discarded": discarded, "converged": fit.diagnose().rhat_max <= 1.05}


def _rank(fit, truth, name, position, rng):
    """Between 0 and 1, or -1 if this fit has no such quantity."""
    posterior, group = fit.idata["posterior"], "present" if name == "present" else "all"
    stored = "abundance" if name == "present" else name
    if stored not in posterior or group not in fit.groups:
        return -1.0
    draws = (
        posterior[stored].sel(group=group)
        if "group" in posterior[stored].dims
        else posterior[stored]
    )
    draws, true = draws.values[:, ::THINNING], truth[name]
    if position is not None:
        draws, true = draws[..., position], np.atleast_1d(true)[position]
    ties = np.sum(draws == true)
    return float((np.sum(draws < true) + rng.random() * (ties + 1)) / (draws.size + 1))


def main() -> int:
    parser = study_parser(__doc__)
    parser.add_argument("--sets", type=int, default=400)
    parser.add_argument("--broken-sets", type=int, default=60)
    options = parser.parse_args()
    marks = Marks()
    for name, sets in (("right", options.sets), ("broken", options.broken_sets)):
        tasks = {
            f"set {k}": {"kind": list(KINDS)[k % len(KINDS)], "broken": name == "broken"}
            for k in range(sets)
        }
        batch = run_tasks(one_set, tasks, **runner_options(options, f"calibration-{name}"))
        results = batch.results.values()
        discarded = sum(result["discarded"] for result in results)
        print(f"\nThe {name} likelihood: {batch.counts}; {discarded} more sets had too few animals")
        marks.judge("fits without a result", len(batch.errors), most=0, style="d")
        ranks = [column[column >= 0] for column in np.array([r["ranks"] for r in results]).T]
        p_values = [stats.kstest(column, "uniform").pvalue for column in ranks]
        for (quantity, position), column, p in zip(QUANTITIES, ranks, p_values, strict=True):
            tenths = np.histogram(column, 10, (0, 1))[0]
            print(
                f"      {quantity:<16} [{position!s:>4}]  p = {p:<8.2g} ranks by tenths: {tenths}"
            )
        bound = {"least" if name == "right" else "most": LEAST_P}
        marks.judge("smallest Kolmogorov-Smirnov p", min(p_values), **bound, style=".2g")
    return marks.status


if __name__ == "__main__":
    sys.exit(main())
