"""All that resight has to say against a result: one kind of object, ranked in one place."""

import re
import warnings
from collections.abc import Iterable, Mapping
from contextvars import ContextVar
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, Self

from resight._core.errors import ConvergenceWarning, DataWarning, ModelWarning

type Severity = Literal["serious", "moderate", "note"]
type Verdict = Literal["sound", "caution", "unreliable"]

SEVERITIES = ("serious", "moderate", "note")
SUBJECTS = ("data", "abundance", "trend", "survival", "recruitment", "calving", "projection")
NOT_CONVERGED = "not_converged"

# Whose spelling of options the reader knows. The command line and the R package set it.
CALLER: ContextVar[Literal["shell", "python", "r"]] = ContextVar("caller", default="python")


@dataclass(frozen=True)
class Concern:
    """One thing to be said against a result.

    Attributes
    ----------
    code
        A stable name, for programs to match in place of prose.
    severity
        ``serious``: a number may be wrong by more than its interval. ``moderate``: quote it with
        this caveat. ``note``: how it was made.
    affects
        Some of ``data``, ``abundance``, ``trend``, ``survival``, ``recruitment``, ``calving`` and
        ``projection``.
    text
        What was found.
    """

    code: str
    severity: Severity
    affects: tuple[str, ...]
    text: str
    _remedy: str = ""  # with options as the shell takes them, in backticks: see `worded`

    def __post_init__(self) -> None:
        vars(self)["affects"] = tuple(self.affects)
        if self.severity not in SEVERITIES or not set(self.affects) <= set(SUBJECTS):
            raise ValueError(f"{self.code} has an unknown severity or subject.")

    @property
    def remedy(self) -> str:
        """An option to give or a thing to check, if there is one."""
        return worded(self._remedy)

    def __str__(self) -> str:
        return f"{self.text} {self.remedy}".strip()

    def _stored(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def _restored(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**stored)


def worded(text: str) -> str:
    """Spell each option in backticks, such as ``--model robust``, as the caller would give it."""
    caller = CALLER.get()

    def spell(match: re.Match[str]) -> str:
        name, value = match[1].replace("-", "_"), match[2]
        if caller == "shell":
            return match[0].strip("`")
        if value is None:
            return name
        if not re.fullmatch(r"[-\d.]+|\".*\"|[A-Z_]+", value):  # numbers and placeholders
            value = f'"{value}"'
        return f"{name} = {value}" if caller == "r" else f"{name}={value}"

    return re.sub(r"`--([a-z][a-z-]*)(?: ([^`]+))?`", spell, text)


def ranked(*sources: Iterable[Concern]) -> tuple[Concern, ...]:
    """The worst first, and otherwise as found. Concerns of one code merge into one."""
    by_code: dict[str, list[Concern]] = {}
    for concern in (concern for source in sources for concern in source):
        by_code.setdefault(concern.code, []).append(concern)
    return tuple(sorted(map(_merged, by_code.values()), key=_rank))


def _rank(concern: Concern) -> tuple[int, bool]:
    return SEVERITIES.index(concern.severity), concern.code != NOT_CONVERGED


def _merged(alike: list[Concern]) -> Concern:
    def joined(sentences: Iterable[str]) -> str:
        distinct = list(dict.fromkeys(sentences))
        return " ".join(s for s in distinct if not any(s != t and s in t for t in distinct))

    return replace(
        min(alike, key=_rank),
        affects=tuple(s for s in SUBJECTS if any(s in concern.affects for concern in alike)),
        text=joined(concern.text for concern in alike),
        _remedy=joined(concern._remedy for concern in alike),
    )


def verdict_of(concerns: Iterable[Concern], subject: str | None = None) -> Verdict:
    """The verdict on a result, or on one of its subjects. A fault of the data touches them all."""
    found = {c.severity for c in concerns if subject is None or {subject, "data"} & set(c.affects)}
    return "unreliable" if "serious" in found else "caution" if "moderate" in found else "sound"


def sentences(concerns: Iterable[Concern]) -> tuple[str, ...]:
    """What a result's ``warnings`` hold."""
    return tuple(map(str, concerns))


def summarised(concerns: Iterable[Concern]) -> dict[str, Any]:
    """The keys that every summary has."""
    found = ranked(concerns)
    records = [
        {"code": c.code, "severity": c.severity, "affects": list(c.affects), "text": c.text}
        | {"remedy": c.remedy}
        for c in found
    ]
    return {"verdict": verdict_of(found), "concerns": records, "warnings": list(sentences(found))}


def from_sentences(texts: Iterable[str], *affects: str) -> tuple[Concern, ...]:
    """Concerns for warnings that came as prose: from an older file, or given by a caller."""
    return tuple(Concern(f"stated_{k}", "moderate", affects, t) for k, t in enumerate(texts, 1))


def announce(concerns: Iterable[Concern], stacklevel: int = 3) -> None:
    """Raise all but the notes as Python warnings, each with its concern as ``concern``.

    By default they come from the line that called the function which calls this.
    """
    for concern in ranked(concerns):
        if concern.severity != "note":
            kind: Any = DataWarning if "data" in concern.affects else ModelWarning
            kind = ConvergenceWarning if concern.code == NOT_CONVERGED else kind
            warning: Any = kind(str(concern))
            warning.concern = concern
            warnings.warn(warning, stacklevel=stacklevel)


class Judged:
    """A result with ``concerns``, and the views of them that every result has."""

    @property
    def verdict(self) -> Verdict:
        """``unreliable`` with a serious concern, ``caution`` with a moderate one, or ``sound``."""
        return verdict_of(self.concerns)  # type: ignore[attr-defined]
