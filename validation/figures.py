"""A fit beside its study's truth, as a small record; and the figures of many such records.

*Error* is the median of estimate / truth - 1 for members' abundance, over years and studies.
*Coverage* is the share of years whose 95% interval holds the truth, and *width* is that interval
over the truth. A study is *missed* if the truth lies outside in over half of its years.
"""

from collections import Counter

import numpy as np
import pandas as pd

SURE = 0.95
LAST_YEARS = 3


def record(fit, study, window=None) -> dict:
    """All that any mark needs of a fit."""
    summary, checks = fit.summary(), fit.checks()
    truths = {name: rows.set_index("occasion") for name, rows in study.truth.groupby("group")}
    truth = truths["all"]
    if "present" in truth:
        truths["present"] = truth.assign(abundance=truth["present"])
    trend = fit.trend(*window or ())
    span = truth.loc[summary["trend"]["first"] : summary["trend"]["last"], "survival"]
    found = {
        "groups": {
            name: _beside(table := fit.abundance(name), true["abundance"][table["occasion"]])
            for name, true in truths.items()
            if name in fit.groups
        },
        "survival": _beside(pd.DataFrame([summary["survival"]]), [span.iloc[1:].mean()]),
        "trend": [
            1 + trend.change["median"],
            truth["abundance"][trend.last] / truth["abundance"][trend.first],
        ],
        "decline": trend.p_decline > SURE,
        "split": "resident" in fit.groups,
        "objections": checks["check"][checks["misfit"]].unique().tolist(),
        "rejected": (checks["misfit"] & checks["whole_study"]).any(),
        "verdict": fit.verdict,
        "concerns": {concern.code: concern.severity for concern in fit.concerns},
        **{key: summary[key] for key in ("converged", "c_hat", "rhat_max", "ess_min")},
    }
    if study.effects is not None:
        found["effects"] = _matched(study.effects, fit.parameters())
    if study.movement is not None and fit.histories.sites is not None:
        found["sites"] = list(fit.histories.sites.names)
        found["moves"] = _matched(study.movement, fit.movement())
    if "resident" in found["groups"]:
        found["grouped"] = np.mean(fit.animals()["group"].values == study.animals["group"].values)
    return found


def _beside(estimates: pd.DataFrame, truth) -> dict:
    columns = ("median", "lower95", "upper95", "lower75", "upper75")
    return {"truth": np.asarray(truth, float).tolist()} | {
        name: estimates[name].astype(float).round(5).tolist() for name in columns
    }


def _matched(truth: pd.DataFrame, estimates: pd.DataFrame) -> dict:
    """Each true value beside the estimate that has the same keys, which must be there."""
    keys = list(truth.columns[:-1])
    rows = estimates.set_index(keys).loc[pd.MultiIndex.from_frame(truth[keys])]
    return _beside(rows, truth["value"]) | {"names": truth[keys].agg(" ".join, axis=1).tolist()}


def _stacked(parts: list[dict]) -> dict[str, np.ndarray]:
    """Studies x years, or x effects."""
    raw = {key: np.array([part[key] for part in parts]) for key in parts[0]}
    true = raw["truth"]
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "error": raw["median"] / true - 1,
            "difference": raw["median"] - true,
            "width": (raw["upper95"] - raw["lower95"]) / true,
            "covered": (raw["lower95"] <= true) & (true <= raw["upper95"]),
            "covered75": (raw["lower75"] <= true) & (true <= raw["upper75"]),
        }


def _group(fits: list[dict], name: str) -> dict[str, np.ndarray] | None:
    parts = [fit["groups"][name] for fit in fits if name in fit["groups"]]
    return _stacked(parts) if parts else None


def missed(fits: list[dict]) -> np.ndarray:
    return _group(fits, "all")["covered"].mean(axis=1) < 0.5


def figures(fits: list[dict], own: list[dict] | None = None) -> dict[str, float]:
    """Of one kind of fit to several studies. ``own`` are the usual fits of the same studies."""

    def share(key):
        return np.mean([fit[key] for fit in fits])

    members, survival = _group(fits, "all"), _stacked([fit["survival"] for fit in fits])
    error, covered = members["error"], members["covered"]
    sound = np.array([fit["verdict"] == "sound" for fit in fits])
    estimated, true = np.array([fit["trend"] for fit in fits]).T
    found = {
        "studies": len(fits),
        "converged": share("converged"),
        "error": np.median(error),
        "first year's error": np.median(error[:, 0]),
        "last years' error": np.median(error[:, -LAST_YEARS:]),
        "last years 15% high": np.mean(error[:, -LAST_YEARS:].mean(axis=1) > 0.15),
        "coverage": covered.mean(),
        "its standard error": pd.Series(covered.mean(axis=1)).sem(),
        "coverage of 75% intervals": members["covered75"].mean(),
        "coverage if sound": covered[sound].mean() if sound.any() else 1.0,
        "width": np.median(members["width"]),
        "survival error": survival["difference"].mean(),
        "coverage of survival": survival["covered"].mean(),
        "trend error": np.mean(estimated / true - 1),
        "decline found": share("decline"),
        "residents found": share("split"),
        "c-hat": np.median([fit["c_hat"] for fit in fits]),
        "needed c-hat": np.mean([fit["c_hat"] > 1 for fit in fits]),
        "rejected by a check": share("rejected"),
        "sound": sound.mean(),
        "CPU seconds": share("cpu_seconds"),
    }
    for name, words in (("resident", "residents"), ("present", "those present")):
        if group := _group(fits, name):
            found[f"error of {words}"] = np.median(group["error"])
            found[f"coverage of {words}"] = group["covered"].mean()
    if grouped := [fit["grouped"] for fit in fits if "grouped" in fit]:
        found["animals in the right group"] = np.mean(grouped)
    if "effects" in fits[0]:
        effects = _stacked([fit["effects"] for fit in fits])
        for k, name in enumerate(fits[0]["effects"]["names"]):
            found[f"bias of {name}"] = effects["difference"][:, k].mean()
            found[f"coverage of {name}"] = effects["covered"][:, k].mean()
        found["worst coverage of an effect"] = effects["covered"].mean(axis=0).min()
    if "moves" in fits[0]:
        sites = {name: _group(fits, name) for name in fits[0]["sites"]}
        found |= {f"error at site {name}": np.median(s["error"]) for name, s in sites.items()}
        found["coverage by site"] = np.mean([site["covered"] for site in sites.values()])
        found["coverage of moves"] = _stacked([fit["moves"] for fit in fits])["covered"].mean()
    if own:
        usual = figures(own)
        found["width of own over this"] = usual["width"] / found["width"]
        found["decline found by own less this"] = usual["decline found"] - found["decline found"]
    if "own_preferred" in fits[0]:
        found["own preferred"] = share("own_preferred")
    counts = Counter(f"objected: {check}" for fit in fits for check in fit["objections"])
    counts.update(f"raised: {code}" for fit in fits for code in _above_note(fit))
    return found | {name: count / len(fits) for name, count in counts.most_common()}


def _above_note(fit: dict) -> list[str]:
    return [code for code, severity in fit["concerns"].items() if severity != "note"]


def verdicts(fits: list[dict]) -> dict:
    """A row of the table of verdicts."""
    said, wrong = np.array([fit["verdict"] for fit in fits]), missed(fits)
    codes = Counter(code for fit in fits for code in _above_note(fit))
    return {
        "studies": len(fits),
        **{verdict: np.sum(said == verdict) for verdict in ("sound", "caution", "unreliable")},
        "missed": wrong.sum(),
        "missed, yet sound": np.sum(wrong & (said == "sound")),
        "commonest concerns": ", ".join(f"{code} {n}" for code, n in codes.most_common(3)),
    }
