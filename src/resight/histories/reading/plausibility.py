"""Whether what was read is a believable study. A misread file seldom is."""

import datetime
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from itertools import groupby

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._core.formats import counted, quoted, some
from resight._tables import meanings
from resight._tables.core import Table, name_key
from resight._tables.findings import Findings, option
from resight._tables.grid import Column, combined
from resight._tables.limits import YEARS
from resight._tables.spellings import EARLIEST_STUDY, is_serial, month_number
from resight._tables.where import column_of, where_option
from resight.histories.arrays import last_true
from resight.histories.core import MIN_OCCASIONS, fitting_faults, has_recaptures
from resight.histories.reading import names
from resight.histories.reading.dates import is_date, is_year
from resight.histories.reading.draft import Draft
from resight.histories.reading.fields import mark_value
from resight.histories.reading.identity import MEASUREMENT, Candidate, counts_afresh, is_code, shape
from resight.histories.reading.options import Options
from resight.histories.season import Days

_PART = r"(side|dorsal|fin|flank|d|s)?"
_LEFT = re.compile(rf"(left|l|izq\w*|links|gauche|esq\w*|sinistr[oa]){_PART}")
_RIGHT = re.compile(rf"(right|r|der|derech[oa]|rechts|droite?|dir\w*|destr[oa]){_PART}")
_BOTH = re.compile(r"both(sides)?|b|lr|rl|leftright|ambos|beide|lesdeux|entrambi")
_ABSENT = re.compile(r"absent|notseen|notdetected|notobserved|ausente")
_SCIENTIFIC = re.compile(r"\d([.,]\d+[eE]\+?|[eE]\+)\d+")
_ROUNDED = re.compile(r"\d{9,}00|\d{15}0|\d{3}[.,]\d{5,11}")
_DAY_AND_MONTH = re.compile(r"\d\d?(?:-|\. ?)([^\W\d_]{3,4})\.?|([A-Z][a-z]{2})-\d\d")
_NOBODY = re.compile(r"\D*(0+|9{3,})\D*")
_WITHIN_A_YEAR = re.compile(r"(?i)\d{0,2}[ ._-]*([^\W\d_]+)[ ._-]*\d{0,2}|X?(\d\d?)[./]\d\d?")
_SHORT_TIMES = ("day", "night", "week", "wk", "month")
# Letters that pass for digits, and the Cyrillic capitals that pass for Latin ones.
_ALIKE = str.maketrans(
    "OoIlS\u0410\u0412\u0421\u0415\u041d\u041a\u041c\u041e\u0420\u0422\u0425", "00115ABCEHKM0PTX"
)
# Chance explains a value that always ends histories less often than once in 100,000 times.
_RARE = np.log(1e5)
_RUN = re.compile(r"[^\W\d_]+|\d+")
_BETWEEN_IDS = re.compile(r"[\s,;|&+/()?]+")
_DIGITS, _UNSURE = re.compile(r"\d+"), re.compile(r"[?,;&+/]")
_TEMPORARY = re.compile(r"(?i)(unk(nown)?|unid\w*|calf|te?mp|new)(\b|\d|_)")


def judge_histories(draft: Draft, options: Options, found: Findings) -> None:
    """Doubt or refuse histories that no study gives, whatever they were read from."""
    _require_estimable(draft, found)
    animals, again = len(draft.ids), int((draft.detections.sum(axis=1) > 1).sum())
    if 0 < again < animals / 50:
        text = f"Only {again:,} of {animals:,} animals were identified on two occasions."
        found.serious("few_recaptures", text, "Check that the IDs are written alike in every year.")
    doubted = any(concern.code == "doubtful_id_column" for concern in found.concerns)
    if 10 <= animals < 10_000 and not doubted and counts_afresh(*np.nonzero(draft.detections.T)):
        text = f"{draft.name}: the IDs seem to start afresh on each occasion."
        found.serious("doubtful_id_column", text, "Give each animal one ID for the whole study.")
    _judge_misses(draft, options, found)
    _judge_times(draft, options, found)


def _judge_misses(draft: Draft, options: Options, found: Findings) -> None:
    """In the field animals are missed. If none is, a code for that was read as a sighting."""
    seen, elapsed = draft.detections.sum(), draft.surveyed.cumsum()
    first, last = elapsed[draft.detections.argmax(axis=1)], elapsed[last_true(draft.detections)]
    animals, inner = len(first), np.maximum(last - first - 1, 0).sum()
    always = animals > 5 and elapsed[-1] > 1 and seen > 0.95 * animals * elapsed[-1]
    no_gaps = inner >= 50 and seen == (last - first + 1).sum()
    in_codes = (options.counts or options.coded) and "unseen" not in options.given
    if not (always or no_gaps):
        return
    when = "every occasion, or nearly" if always else "every occasion from its first to its last"
    text = f"{draft.name}: every animal is read as seen on {when}."
    remedy = "Give `--unseen` the code for an animal not seen, even if it is 0."
    if in_codes and (always or (last == elapsed[-1]).all()):
        raise InputError(f"{text} {remedy.replace('`', '')}")
    if in_codes:
        found.serious("always_seen", text, remedy)
    elif always:
        remedy = "If a column says whether it was seen, head that column 'seen'."
        found.serious("always_seen", text, remedy if draft.sightings is not None else "")
    else:
        found.note("never_missed", text, "Unless this is a census, give only the real sightings.")


def _judge_times(draft: Draft, options: Options, found: Findings) -> None:
    """Years that no study has, and occasions that are taken for years but are not."""
    years = [year for year in draft.years or () if year in YEARS and not options.first_year]
    years += [int(str(day)[:4]) for day in draft.periods.starts] if draft.periods else []
    latest = datetime.date.today().year + 1
    if years and not draft.simulated and not EARLIEST_STUDY <= np.median(years) <= latest:
        text = f"{draft.name}: the study is read as running from {years[0]} to {years[-1]}."
        found.serious("unlikely_years", text, "Check that these are the years of the sightings.")
    if years or draft.intervals or options.pool or options.first_year:
        return
    titles = draft.column_names or [""]
    units = [(m[1] or m[2]).casefold() for m in map(_WITHIN_A_YEAR.fullmatch, titles) if m]
    short = all(month_number(unit) or unit in _SHORT_TIMES or unit.isdigit() for unit in units)
    if (short and len(units) == len(titles)) or len(draft.labels) > latest - EARLIEST_STUDY:
        sizes = [len(list(same)) for _, same in groupby(units)]
        pool = ",".join(map(str, sizes)) if max(sizes, default=0) > 1 else "N,N"
        found.serious(
            "days_as_years",
            f"{draft.name}: the occasions {titles[0] or draft.labels[0]} to "
            f"{titles[-1] or draft.labels[-1]} seem to be days or months, but are read as a year "
            "apart.",
            f"Pool them, as with `--pool {pool}`, or give the years between them to `--intervals`.",
        )


def judge_codes(
    marks: NDArray[np.int8], sites: list[str] | None, name: str, found: Findings
) -> None:
    """Doubt a count, or the code of a site, after which no animal is seen again."""
    if marks.max() < 2:
        return
    animal, t = np.nonzero(marks > 0)
    codes, rarity = marks[animal, t], _rarity_of_ending(animal, t)
    for code in np.unique(codes):
        if rarity[codes == code].sum() > _RARE:
            shown = f"the code {quoted(sites[code - 1] if sites else code)}"
            found.serious(
                "dead_as_alive",
                f"{name}: no animal is seen again after {shown}, which is read as a live sighting.",
                "If it means dead, write 0 in its place, and list the deaths for `--deaths`.",
            )


def _rarity_of_ending(
    animal: NDArray[np.integer], time: NDArray[np.integer]
) -> NDArray[np.float64]:
    """For each sighting, -log of the share of resightings at its time that are an animal's last.

    It is -inf if the animal is seen later. A first sighting gets 0, as visitors are not seen again.
    """
    times = pd.Series(time).groupby(animal)
    ends, again = (
        time == times.transform("max").to_numpy(),
        time > times.transform("min").to_numpy(),
    )
    once = np.zeros(len(time), bool)
    once[combined([animal, time])[1]] = True
    once &= again
    share = (np.bincount(time, ends & once) + 1) / (np.bincount(time, once) + 1)
    return np.where(ends, -np.log(share[time]) * once, -np.inf)


def judge_rows(
    table: Table, animal: int, days: Days, unused: Sequence[int], options: Options, found: Findings
) -> None:
    """Doubt or refuse a log by how its IDs fall on ``days``, and by its other columns."""
    if not len(table):
        return
    ids, day = table.columns[animal], np.unique(days, return_inverse=True)[1]
    if not _judge_id_column(Candidate(table, [animal], day), unused, options, found):
        _judge_busiest(table, ids, day, found)
    first, last = pd.Series(day).groupby(ids.codes).agg(["min", "max"]).to_numpy().T
    year = np.unique(options.season.slot(days) // 2, return_inverse=True)[1]
    sites = table.find(*options.site_column)
    _judge_deaths(table, [*unused, *sites], ids, year, day == last[ids.codes], found)
    for k in unused:
        if len(table.columns[k].values) <= len(ids.values) + 1:
            _judge_other_ids(table, animal, k, first, last, found)
    flags = [k for k in unused if {*map(mark_value, table.columns[k].values[:9])} == {0, 1}]
    if len(flags) > 1 and len({names.stem(table.header[k]) for k in flags}) == 1:
        found.serious(
            "absences_as_sightings",
            f"{table.name}: every row is read as a sighting, whatever {table.title(flags[0])} to "
            f"{table.title(flags[-1])} say.",
            "Remove the rows in which the animal was not seen.",
        )


def _judge_deaths(
    table: Table,
    columns: Sequence[int],
    ids: Column,
    year: NDArray[np.intp],
    is_last: NDArray[np.bool_],
    found: Findings,
) -> None:
    """A carcass is not seen again, unlike the mother of a dead calf or one at Dead Man's Cove.

    So words of death count where they end histories, and so does any value that always does.
    """
    fates, few = meanings.fates(table), meanings.categories(table)
    rarity = np.where(is_last, _rarity_of_ending(ids.codes, year), -np.inf) if few else None
    for k in columns:
        cells, stated = table.columns[k], k in fates and fates[k][1].any()
        dead = fates[k][1] if stated else meanings.tell_of_death(table, k)
        what, many = (
            "marks animals as dead",
            len(set(ids.codes[dead])) > max(1, len(ids.values) / 50),
        )
        if not (stated or (dead.any() and is_last[dead].mean() > 0.7)):
            if k not in few or not (final := np.bincount(cells.codes, rarity) > _RARE).any():
                continue
            dead, many = final[cells.codes], True
            what = f"says {quoted(cells.cell(dead.argmax()))} of animals that are never seen again"
        (found.serious if stated or many else found.moderate)(
            "dead_as_alive",
            f"{table.name}: {table.title(k)} {what} in {counted(dead.sum(), 'row')} "
            f"({table.some_rows(dead)}), but every row is read as a live sighting.",
            "Move any carcasses to a table for `--deaths`.",
        )


def _judge_id_column(
    own: Candidate, unused: Sequence[int], options: Options, found: Findings
) -> bool:
    """Whether the column does not behave as IDs do. Any other that does is named."""
    table, trusted = own.table, options.id_column and own.flaw == MEASUREMENT
    if not own.impossible or trusted or not own.days.any():
        return False
    text = f"{table.name}: {own.title} is read as the animal's ID, but it {own.flaw}."
    rivals = (Candidate(table, [k], own.days) for k in unused if not options.id_column)
    if better := [c for c in rivals if c.claim and len(c.ids) > len(own.ids) and not c.flaw]:
        titles = " or ".join(c.title for c in better)
        raise InputError(f"{text} If the ID is under {titles}, give that to --id-column.")
    found.serious("doubtful_id_column", text, "Give `--id-column` the column that names animals.")
    return True


def _judge_busiest(table: Table, ids: Column, day: NDArray[np.intp], found: Findings) -> None:
    """A code for unmarked animals is in far more rows than any animal, or many times in a day."""
    if len(ids.values) < 10:
        return
    rows, days = np.bincount(ids.codes), np.bincount(ids.codes[combined([ids.codes, day])[1]])
    busy = rows >= max(20, len(table) / 10, 4 * np.sort(rows)[-5])
    repeats, usual = rows / days - 1, np.argsort(rows - days)[:-3]
    normal = max(1, 10 * np.quantile(repeats[usual], 0.9), 10 * np.mean(repeats[usual]))
    busy |= (repeats >= normal) & (days > 2) & (rows - days >= max(10, len(table) / 50))
    busy |= (
        (rows > np.sort(rows)[-2]) & (days > 4) & [bool(_NOBODY.fullmatch(v)) for v in ids.values]
    )
    if busy.any():
        codes = ids.values[busy]
        found.serious(
            "one_id_for_many",
            f"{table.name}: {some(map(quoted, codes))} is in {rows[busy].sum():,} of "
            f"{len(table):,} rows, on {days[busy].max():,} dates, which is unlike one animal.",
            "If it stands for unmarked or unknown animals, give "
            f"{option('drop-ids', ','.join(codes))}.",
        )


def _judge_other_ids(
    table: Table,
    animal: int,
    k: int,
    first: NDArray[np.intp],
    last: NDArray[np.intp],
    found: Findings,
) -> None:
    """A column that holds this log's IDs names companions or, if they never meet, former IDs."""
    ids, cells = table.columns[animal], table.columns[k]
    other = pd.Index(ids.values).get_indexer(pd.Index(cells.values))[cells.codes]
    differs = ~table.missing(k) & (other != ids.codes)
    rows = np.flatnonzero(differs)[combined([ids.codes[differs], cells.codes[differs]])[1]]
    known = rows[other[rows] >= 0]
    headed = names.OLD.search(name_key(table.header[k]))
    if not known.size or not (
        headed or (len(known) * 2 > len(rows) and names.claim(table.header[k]))
    ):
        return
    one, another = ids.codes[known], other[known]
    apart = max((last[another] <= first[one]).mean(), (last[one] <= first[another]).mean())
    numbers = "".join(ids.values[another]).isdecimal()
    text = (
        f"{table.name}: {table.title(k)} holds IDs of this log, such as "
        f"{quoted(cells.cell(known[0]))}{table.whose(known[0])}, and is not read."
    )
    if apart > 0.8 and len(set(one)) == len(set(another)) == len(known) > 2 * numbers:
        remedy = (
            "If it gives other names of the same animals, give "
            f"{option('id-changes', table.header[k])}."
        )
        found.serious("ids_changed", text, remedy)
    elif not numbers and len(known) > 2:
        both = option("id-column", f"{table.header[animal]}+{table.header[k]}")
        found.note("ids_elsewhere", text, f"If those animals were identified too, give {both}.")


def judge_columns(table: Table, unused: Collection[int], options: Options, found: Findings) -> None:
    """Warn of species, sides and absences that are pooled, unless ``--where`` chose them."""
    chosen = [column_of(condition) for condition in options.where]
    settled = {table.named(name, "--where") for name in chosen if table.has(name)}
    species = meanings.mixed_species(table)
    if species and species[0] in unused and species[0] not in settled:
        k, values = species
        found.serious(
            "several_species",
            f"{table.name}: {table.title(k)} has several species ({some(map(quoted, values))}). "
            "They are read as one population, and animals that share an ID as one animal.",
            f"Keep one species with {where_option(table, k, values[:1])}.",
        )
    for k, values in meanings.categories(table).items():
        if k not in unused or k in settled:
            continue
        left, right, both, absent = (
            [value for value in values if kind.fullmatch(name_key(value))]
            for kind in (_LEFT, _RIGHT, _BOTH, _ABSENT)
        )
        if left and right and len(left + right + both) * 2 >= len(values):
            found.moderate(
                "both_sides",
                f"{table.title(k)} has left and right sides. An animal whose sides were never "
                "matched counts twice.",
                f"Keep one side with {where_option(table, k, left + both)}.",
            )
        if absent and (rest := [value for value in values if value not in absent]):
            found.serious(
                "absences_as_sightings",
                f"{table.name}: rows that say {quoted(absent[0])} under {table.title(k)} are read "
                "as sightings.",
                f"If it is the animal that was absent, give {where_option(table, k, rest)}.",
            )


def _require_estimable(draft: Draft, found: Findings) -> None:
    """Refuse a study from which nothing can be estimated, and advise on a very short one."""
    if draft.surveyed.sum() >= MIN_OCCASIONS or not has_recaptures(draft.surveys):
        faults = fitting_faults(draft.detections, draft.surveyed, draft.surveys)
        found.faults += [f"{draft.name}: {fault}" for fault in faults]
    elif draft.sightings is not None and draft.surveys and not draft.periods:
        days = draft.surveys.labels
        finer = {"survey": len(days), "month": len({day[:7] for day in days})}
        ways = [f"--occasions {kind} gives {n}" for kind, n in finer.items() if n >= MIN_OCCASIONS]
        found.notes.append(
            f"The study spans {counted(len(draft.labels), 'year')}, and a yearly fit needs surveys "
            f"in {MIN_OCCASIONS}. Use --model robust"
            + (f", or shorter occasions: {' and '.join(ways)}." if ways else ".")
        )


def judge_ids(draft: Draft, options: Options, found: Findings, *, from_log: bool) -> None:
    """Refuse IDs that are no animals, and warn of those that may be one, several or none."""
    ids = draft.ids
    if not options.id_column and len(ids) >= MIN_OCCASIONS and _are_times(ids, draft):
        found.serious(
            "ids_are_times",
            f"The IDs look like years or dates: {some(map(quoted, ids), 3)}.",
            "If they do name animals, `--id-column` says so.",
        )
    known, spoiled = set(ids), _judge_spoiled(draft, found)
    parts = {
        name: _BETWEEN_IDS.split(name)
        for name in ids
        if _BETWEEN_IDS.search(name) and name not in spoiled
    }
    forms = {form for name in ids[:2000] if name not in parts and "9" in (form := shape(name))}
    if not forms and len(set(map(len, parts.values()))) > 2:  # No ID stands alone.
        forms = {form for words in parts.values() if is_code(form := shape(words[0]))}
    lists = [
        name
        for name, words in parts.items()
        if known.issuperset(words)
        or forms.issuperset(map(shape, words))
        or (len(parts) < len(ids) and re.search("[,;]", name))
    ]
    if from_log and not options.id_separator and len(lists) >= max(3, len(ids) / 5):
        mark = _BETWEEN_IDS.findall(lists[0])[0].strip() or "space"
        raise InputError(
            f"{draft.name}: many IDs seem to be made of several, such as {quoted(lists[0])}. If "
            f"they list animals, give --id-separator {quoted(mark)}; if each is one animal, "
            "give --id-separator none."
        )
    _warn_of_twins(ids, found)
    wordy = [name for name in ids if not _DIGITS.search(name)]
    marked = [name for name in ids if _UNSURE.search(name) and name not in spoiled]
    temporary = [name for name in ids if _TEMPORARY.match(name)]
    odd = {name for few in (wordy, marked) if len(few) * 10 <= len(ids) for name in few}
    odd |= {name for name in marked if "?" in name} | set(temporary * (len(temporary) < len(ids)))
    odd |= {n for n, words in parts.items() if any(w in known and not w.isdecimal() for w in words)}
    if options.id_separator != "none":
        odd |= {*lists, *(name for name in marked if re.search("[,;]", name))}
    if odd:
        found.moderate(
            "odd_ids",
            "Some IDs are unlike the rest, or contain others: "
            f"{some(map(quoted, sorted(odd)), 20)}. Each is read as an animal of its own.",
            "Correct them, or give them to `--drop-ids`.",
        )
    dropped = {reason.casefold() for reason in found.reasons.get("dropped", ())}
    if unused := [v for v in options.drop_ids if f"id is {quoted(v)}".casefold() not in dropped]:
        found.moderate("idle_option", f"--drop-ids matches no row: {some(map(quoted, unused))}.")


def _judge_spoiled(draft: Draft, found: Findings) -> set[str]:
    """The IDs that a spreadsheet seems to have rounded, or made into numbers or dates."""
    ids, remedy = draft.ids, "Export the IDs again from their source, into a column set as text."
    lost, rounded = (list(filter(kind.fullmatch, ids)) for kind in (_SCIENTIFIC, _ROUNDED))
    numbered = sum(map(str.isdecimal, ids)) * 10 > len(ids)
    dated = [name for name in ids if _is_made_date(name) or (not numbered and is_serial(name))]
    if len(lost) * 2 > len(ids):
        raise InputError(
            f"{draft.name}: IDs such as {quoted(lost[0])} have lost their digits in a spreadsheet. "
            f"{remedy}"
        )
    if len(rounded) * 2 > len(ids):
        text = (
            f"{draft.name}: IDs such as {quoted(rounded[0])} seem to be long tag numbers that were "
            "rounded, which joins animals."
        )
        found.serious("spoiled_ids", text, remedy)
    if spoiled := lost + dated * (len(dated) * 2 < len(ids)):
        text = (
            f"{draft.name}: a spreadsheet seems to have made numbers or dates of the IDs "
            f"{some(map(quoted, spoiled), 20)}, which can split an animal or join several."
        )
        (found.serious if len(spoiled) * 10 > len(ids) else found.moderate)(
            "spoiled_ids", text, remedy
        )
    return set(spoiled)


def _is_made_date(name: str) -> bool:
    if short := _DAY_AND_MONTH.fullmatch(name):
        return bool(month_number(short[1] or short[2]))
    return name[:1].isdigit() and not name.isalnum() and is_date(name)


def _are_times(ids: Sequence[str], draft: Draft) -> bool:
    if all(map(is_date, ids)):
        return True
    if draft.years or not all(name.isdecimal() and is_year(name) for name in ids):
        return False
    return bool(np.median(np.diff(sorted(map(int, ids)))) == 1)


def _warn_of_twins(ids: Sequence[str], found: Findings) -> None:
    spellings, sides = defaultdict(list), defaultdict(list)
    forms = Counter(_DIGITS.sub("9", name) for name in ids[:2000])
    rare = {name for name in ids if forms[_DIGITS.sub("9", name)] * 5 < forms.total()}
    usual = {name.translate(_ALIKE): name for name in ids if rare and name not in rare}
    for name in ids:
        plain = usual.get(name.translate(_ALIKE), name) if name in rare else name
        runs = [run.lstrip("0") for run in _RUN.findall(plain.casefold().removesuffix(".0"))]
        key = "".join(run + " " * run.isdigit() for run in runs)
        spellings[key or name].append(name)
        if len(runs) > 1 and runs[-1] in ("l", "r"):
            sides[key[:-1]].append(name)
    if twins := [" / ".join(map(quoted, same)) for same in spellings.values() if len(same) > 1]:
        found.moderate(
            "lookalike_ids",
            "IDs that differ only in case, spaces, punctuation, zeros or O for 0 are read as "
            f"different animals: {some(twins, 20)}.",
            "If they are the same animal, spell them alike, or join them with `--id-changes`.",
        )
    if pairs := [" / ".join(map(quoted, same)) for same in sides.values() if len(same) > 1]:
        found.moderate(
            "sides_as_animals",
            f"IDs that may be the left and right sides of one animal count twice: {some(pairs)}.",
            "Give each animal one ID.",
        )
