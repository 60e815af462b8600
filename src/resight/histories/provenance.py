"""The record of how a set of histories was read."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """Where histories came from, and what became of every row.

    Attributes
    ----------
    layout
        ``log``, ``wide``, ``ch``, ``inp``, or ``array`` for histories that were never read.
    columns
        For each file, the column that was used for each purpose. A file goes by its name,
        without the folders above it.
    ignored
        For each file, the columns that were not used.
    checksums
        The SHA-256 of each file.
    options
        The reading options that were given.
    rows
        Number of data rows by fate: ``kept``, ``repeat``, ``out_of_season``, ``filtered`` and
        ``dropped``. They sum to the rows read.
    reasons
        For the fates ``filtered`` and ``dropped``, the number of rows by reason.
    notes
        What the reader decided on its own.
    ambiguous_dates
        Whether day and month could not be told apart. The histories are the same either way.
    crossed_threshold
        How many animals have rows on both sides of the least distinctiveness, if one was set.
    marked_share
        The share of graded rows that are distinctive, with its standard error between encounters.
    """

    layout: str = "array"
    columns: dict[str, dict[str, str]] = field(default_factory=dict)
    ignored: dict[str, list[str]] = field(default_factory=dict)
    checksums: dict[str, str] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    rows: dict[str, int] = field(default_factory=dict)
    reasons: dict[str, dict[str, int]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    ambiguous_dates: bool = False
    crossed_threshold: int | None = None
    marked_share: tuple[float, float] | None = None
