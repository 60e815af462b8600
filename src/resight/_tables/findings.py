"""What a reading finds on its way: faults, concerns, decisions and the fate of rows."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partialmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight._core.concerns import Concern, Severity
from resight._core.errors import InputError
from resight._tables.core import Table

_LISTED_PER_KIND = 50
FATES = ("kept", "repeat", "out_of_season", "filtered", "dropped")


def option(name: str, value: object) -> str:
    """An option with a user's value, for a remedy, in a form that is safe to paste."""
    typed = shlex.quote(text := str(value))
    if typed != text and not re.search(r'["$`!\\]', text):
        typed = f'"{text}"'
    return f"`--{name} {typed}`"


@dataclass
class Findings:
    """Collected as reading goes, so that one error can list every fault.

    ``columns`` names what served each purpose in each file, and ``positions`` numbers all in use.
    ``contradictions`` stop nothing, but are listed with any faults so that one pass shows all.
    ``conflicts`` are faults unless the user asked for ``dropping`` them: each has its text, and
    the kind of fact that is then set aside.
    """

    faults: list[str] = field(default_factory=list)
    concerns: list[Concern] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    columns: dict[str, dict[str, str]] = field(default_factory=dict)
    positions: dict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    ignored: dict[str, list[str]] = field(default_factory=dict)
    checksums: dict[str, str] = field(default_factory=dict)
    contradictions: list[str] = field(default_factory=list)
    rows: Counter[str] = field(default_factory=Counter)
    reasons: dict[str, Counter[str]] = field(default_factory=dict)
    ambiguous_dates: bool = False
    dropping: bool = False
    conflicts: list[tuple[str, str]] = field(default_factory=list)

    def fault_each(
        self, cases: NDArray[Any] | Sequence[Any], describe: Callable[[Any], str] = str
    ) -> None:
        """Record a fault for each case, or for each True of a mask."""
        if isinstance(cases, np.ndarray) and cases.dtype == bool:
            cases = np.flatnonzero(cases)
        self.faults += map(describe, cases[:_LISTED_PER_KIND])
        if len(cases) > _LISTED_PER_KIND:
            self.faults.append(f"... and {len(cases) - _LISTED_PER_KIND:,} more of that kind.")

    def conflict(self, text: str, fact: str) -> bool:
        """Record a conflict, and say whether its ``fact`` is to be set aside."""
        self.conflicts.append((text, fact))
        self.faults += [] if self.dropping else [text]
        return self.dropping

    def conflict_each(self, cases: NDArray[Any], describe: Callable[[Any], str], fact: str) -> None:
        """`fault_each` for conflicts. Without a ``fact`` to set aside, they are plain faults."""
        cases = np.flatnonzero(cases) if cases.dtype == bool else cases
        if fact:
            self.conflicts += [(describe(i), fact) for i in cases[: None if self.dropping else 1]]
        if not (fact and self.dropping):
            self.fault_each(cases, describe)

    def _concern(self, severity: Severity, code: str, text: str, remedy: str = "") -> None:
        self.concerns.append(Concern(code, severity, ("data",), text, remedy))

    serious = partialmethod(_concern, "serious")
    moderate = partialmethod(_concern, "moderate")
    note = partialmethod(_concern, "note")

    def contradiction(self, code: str, text: str) -> None:
        """Record a contradiction that the reading gets round."""
        self.moderate(code, text)
        self.contradictions.append(text)

    def leave_out(self, fate: str, reason: str, count: int | np.integer) -> None:
        """Count rows that were ``filtered`` or ``dropped``."""
        if count:
            self.rows[fate] += int(count)
            self.reasons.setdefault(fate, Counter())[reason] += int(count)

    def used(self, table: Table, purpose: str, *columns: int) -> None:
        """Record which columns served a purpose."""
        self.columns.setdefault(table.name, {})[purpose] = ", ".join(
            table.header[k] for k in columns
        )
        self.positions[table.name].update(columns)

    def column(
        self, table: Table, purpose: str, usual: Sequence[str], *args: Any, **kwargs: Any
    ) -> int | None:
        """`Table.match`, with a record of the column that it finds."""
        if (column := table.match(usual, *args, **kwargs)) is not None:
            self.used(table, purpose, column)
        return column

    def adopt(self, trial: "Findings") -> None:
        """Keep what a trial reading found."""
        self.concerns += trial.concerns
        self.notes += trial.notes
        self.conflicts += trial.conflicts
        self.ambiguous_dates |= trial.ambiguous_dates
        for file, used in trial.columns.items():
            self.columns.setdefault(file, {}).update(used)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Record an InputError as one more fault, and carry on after the block."""
        try:
            yield
        except InputError as error:
            self.faults.append(str(error))

    def raise_faults(self) -> None:
        """Raise one InputError for all the faults so far, if there are any."""
        faults, self.faults = self.faults, []
        if not faults:
            return
        faults, self.contradictions = [*faults, *self.contradictions], []
        text = "\n- ".join(["The data have several problems:"] * (len(faults) > 1) + faults)
        if self.conflicts and not self.dropping:
            self.conflicts = []
            text += "\n" if len(faults) > 1 else " "
            text += "To set conflicting facts aside and list them, give --drop-conflicts."
        raise InputError(text)
