"""Sites, from a column of a log or the codes of a table: one for each identification."""

import re
from collections.abc import Iterable

import numpy as np

from resight._core.errors import InputError
from resight._core.formats import counted, quoted, some
from resight._tables.findings import Findings
from resight.histories.reading.draft import Draft
from resight.histories.sites import MAX_SITES, Sites

# Above this share of identifications at several sites, the sites are not distinct.
_MIXING = 0.2


def site_codes(cells: Iterable[str], where: str) -> tuple[list[str], dict[str, int]]:
    """The sites in order, and the index of each spelling. Case does not tell sites apart."""
    first: dict[str, str] = {}
    plain = {cell: re.sub(r"^(\d+)[.,]0+([eE]\+0+)?$", r"\1", cell) for cell in sorted(set(cells))}
    site = {cell: first.setdefault(name.casefold(), name) for cell, name in plain.items()}
    names = sorted(first.values(), key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(9), name))
    if len(names) > MAX_SITES:
        raise InputError(
            f"{where} has {len(names):,} sites ({some(map(quoted, names), 15)}), and at most "
            f"{MAX_SITES} can be fitted. Merge neighbouring sites under one name."
        )
    return names, {cell: names.index(name) for cell, name in site.items()}


def resolve_sites(draft: Draft, found: Findings) -> Sites | None:
    """Put each animal where it was seen on most days of an occasion, the latest breaking a tie."""
    if (visits := draft.visits) is None:
        return None
    keys = ["animal", "occasion"]
    days = visits.seen.drop_duplicates().groupby([*keys, "site"])["day"].agg(["size", "max"])
    ranked = days.reset_index().sort_values(["size", "max", "site"])
    best = ranked.drop_duplicates(keys, keep="last")
    where = np.full(draft.detections.shape, -1, np.int8)
    where[best["animal"], best["occasion"]] = best["site"]
    if several := len(best) - len(ranked.drop_duplicates(keys, keep=False)):
        text = (
            f"In {several:,} of {counted(len(best), 'identification')} ({several / len(best):.0%}) "
            "the animal was at several sites in one occasion"
        )
        if several > _MIXING * len(best):
            found.serious(
                "sites_not_distinct",
                f"{text}, so the sites are not distinct at this time scale.",
                "Merge sites, shorten the occasions, or leave out `--site-column`.",
            )
        else:
            found.note("several_sites", f"{text}. It is put where it was seen on most days.")
    sizes = np.bincount(best["site"], minlength=len(visits.names))
    if len(best) >= 50 and (rare := [quoted(visits.names[s]) for s in np.flatnonzero(sizes < 3)]):
        text = f"Hardly any identifications are at the site {some(rare)}."
        found.moderate("rare_site", text, "Correct it if it is a slip, or merge it with another.")
    counts = np.zeros((len(draft.labels), len(visits.names)), np.int64)
    effort = visits.effort.drop_duplicates()
    np.add.at(counts, (effort["occasion"], effort["site"]), 1)
    counts[~draft.surveyed] = 0
    return Sites(
        names=tuple(visits.names),
        where=where,
        surveyed=counts > 0,
        days=counts if visits.by_day else None,
        column=visits.column,
    )
