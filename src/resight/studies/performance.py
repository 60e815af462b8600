"""How well many simulated studies did: power, bias and coverage, with Monte Carlo error."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from resight._core.concerns import NOT_CONVERGED, Concern, Judged, Severity, ranked, sentences
from resight.studies.batch.runner import STATUSES, Batch

_RESULTS = (
    "animals",
    "p_decline",
    "true_change",
    "change",
    "change_lower95",
    "change_upper95",
    "abundance_bias",
    "abundance_coverage",
    "survival_bias",
)
# Each measure's name on screen and the format of its values.
_MEASURES = {
    "power": ("power", ".1%"),
    "change_bias": ("change: bias", "+.1%"),
    "change_coverage": ("change: coverage", ".1%"),
    "abundance_bias": ("abundance: bias", "+.1%"),
    "abundance_coverage": ("abundance: coverage", ".1%"),
    "survival_bias": ("survival: bias", "+.4f"),
}
_ENOUGH_CONVERGED = 0.9
_LOW_COVERAGE = 0.9


def tabulate(batch: Batch, certainty: float) -> pd.DataFrame:
    """A row for every study, with empty cells where a fit gave nothing."""
    rows = [
        {"study": k, "seed": o.seed, "status": o.status, "error": o.error, **(o.result or {})}
        for k, o in enumerate(batch.outcomes.values(), start=1)
    ]
    table = pd.DataFrame(rows, columns=["study", "seed", "status", *_RESULTS, "error"])
    table.insert(
        3, "detected", (table["status"] == "converged") & (table["p_decline"] >= certainty)
    )
    return table


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Power(Judged):
    """The result of `resight.power`.

    Attributes
    ----------
    studies
        A row per simulated study. ``resight.simulate(seed=seed, **design)`` makes it again.
    decline, window, certainty, group, model, seed
        As asked for, with defaults filled in.
    expected_change
        The expected change across ``window``, which is usually shorter than the whole study.
    design
        The options of `resight.simulate`, with the solved survival or recruitment.
    """

    studies: pd.DataFrame
    decline: float
    window: tuple[int, int]
    expected_change: float
    certainty: float
    group: str
    model: str
    design: dict[str, Any]
    seed: int

    @property
    def summary(self) -> pd.DataFrame:
        """Each measure's ``estimate``, Monte Carlo error (``mcse``) and 95% interval.

        ``power`` counts every study, and a fit that failed or did not converge detects nothing.
        The others count every fit that finished. ``change_bias`` is the estimated less the true
        change, ``abundance_bias`` is relative, and coverage is that of 95% intervals.
        """
        done = self.studies[self.studies["error"].isna()]
        truth = done["true_change"]
        covered = (done["change_lower95"] <= truth) & (truth <= done["change_upper95"])
        measures = {
            "power": _share(self.studies["detected"]),
            "change_bias": _mean(done["change"] - truth),
            "change_coverage": _share(covered),
            "abundance_bias": _mean(done["abundance_bias"]),
            "abundance_coverage": _coverage(done["abundance_coverage"]),
            "survival_bias": _mean(done["survival_bias"]),
        }
        columns = ["estimate", "mcse", "lower95", "upper95", "studies"]
        return pd.DataFrame.from_dict(measures, "index", columns=columns).rename_axis("measure")

    @property
    def counts(self) -> dict[str, int]:
        """How many fits ``converged``, were ``unconverged``, ``failed`` or ``crashed``."""
        return {status: int((self.studies["status"] == status).sum()) for status in STATUSES}

    @property
    def converged(self) -> bool:
        """Whether at least nine fits in ten converged."""
        return self.counts["converged"] >= _ENOUGH_CONVERGED * len(self.studies)

    @property
    def concerns(self) -> tuple[Concern, ...]:
        """What is to be said against these figures, the worst first."""
        found, of_all = [], f"of {len(self.studies)} fits"
        severity: Severity = "moderate" if self.converged else "serious"
        if unconverged := self.counts["unconverged"]:
            text = (
                f"{unconverged} {of_all} did not converge, and count as not detecting the decline."
            )
            remedy = "More `--draws`, or more effort, would help."
            found.append(Concern(NOT_CONVERGED, severity, ("trend",), text, remedy))
        if len(errors := self.studies["error"].value_counts()):
            text = (
                f"{errors.sum()} {of_all} gave no result, and count as not detecting the decline."
            )
            cause = f"The commonest cause: {str(errors.index[0]).splitlines()[0]}"
            found.append(Concern("no_result", severity, ("trend",), text, cause))
        if self.summary["upper95"]["change_coverage"] < _LOW_COVERAGE:
            text = (
                "Intervals miss the true change too often, so this power partly measures "
                "overconfidence."
            )
            remedy = "Try another `--model`."
            found.append(Concern("overconfident", "serious", ("trend",), text, remedy))
        return ranked(found)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The concerns as sentences."""
        return sentences(self.concerns)

    def __repr__(self) -> str:
        lines = [
            f"Power to detect a {self.decline:.0%} decline in {self.design['years']} years "
            f"({len(self.studies)} simulated studies, model {self.model}, seed {self.seed})",
            f"Detected: P(decline) of at least {self.certainty:g} in group {self.group}, from "
            f"{self.window[0]} to {self.window[1]} (expected change {self.expected_change:+.0%})",
            "",
            f"{'':<20}{'estimate':>10}{'MC error':>10}   95% interval",
        ]
        for measure, row in self.summary.iterrows():
            name, form = _MEASURES[str(measure)]
            forms = (form, form.lstrip("+"), form, form)
            estimate, error, lower, upper = (
                "-" if np.isnan(value) else format(value, each)
                for value, each in zip(row.iloc[:4], forms, strict=True)
            )
            lines.append(f"{name:<20}{estimate:>10}{error:>10}   {lower} to {upper}")
        lines += ["", "Fits: " + ", ".join(f"{n} {status}" for status, n in self.counts.items())]
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])


def side_by_side(results: Mapping[str, Power]) -> pd.DataFrame:
    """A row for each ``plan``: its power, and what to check before trusting that."""
    rows = [
        {
            "plan": name,
            "surveys": int(np.resize(result.design["surveys"], result.design["years"]).sum()),
            "expected_change": result.expected_change,
            "power": (summary := result.summary)["estimate"]["power"],
            **{bound: summary[bound]["power"] for bound in ("lower95", "upper95")},
            "change_coverage": summary["estimate"]["change_coverage"],
            "converged": result.converged,
        }
        for name, result in results.items()
    ]
    return pd.DataFrame(rows)


def _share(hits: pd.Series) -> tuple[float, ...]:
    """With Wilson's interval, which keeps its width when every study agrees."""
    if not (n := len(hits)):
        return (np.nan,) * 4 + (0,)
    share, z = float(hits.mean()), ndtri(0.975)
    error = np.sqrt(share * (1 - share) / n)
    reach = z * np.hypot(error, z / (2 * n))
    bounds = (share + z**2 / (2 * n) + np.array([-reach, reach])) / (1 + z**2 / n)
    return share, error, *bounds.clip(0, 1), n


def _coverage(shares: pd.Series) -> tuple[float, ...]:
    """The years of one study err together, so the study is the unit of error."""
    return _share(shares) if shares.nunique() < 2 else _mean(shares, limits=(0, 1))


def _mean(values: pd.Series, limits: tuple[float, float] = (-np.inf, np.inf)) -> tuple[float, ...]:
    n, mean, error = values.count(), values.mean(), values.std() / np.sqrt(max(values.count(), 1))
    bounds = mean + stdtrit(n - 1, 0.975) * error * np.array([-1, 1])
    return mean, error, *bounds.clip(*limits), n
