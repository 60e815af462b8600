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
from resight._tables.spellings import EARLIEST_STUDY, month_number
from resight._tables.where import column_of, where_option
from resight.histories.core import MIN_OCCASIONS, fitting_faults, has_recaptures
from resight.histories.reading import names
from resight.histories.reading.dates import is_date, is_year
from resight.histories.reading.draft import Draft
from resight.histories.reading.fields import mark_value
from resight.histories.reading.identity import Candidate, counts_afresh, is_code, shape
from resight.histories.reading.lives import sexes
from resight.histories.reading.options import Options
from resight.histories.season import Days

_PART = r"(side|dorsal|fin|flank|d|s)?"
_LEFT = re.compile(rf"(left|l|izq\w*|links|gauche|esq\w*|sinistr[oa]){_PART}")
_RIGHT = re.compile(rf"(right|r|der|derech[oa]|rechts|droite?|dir\w*|destr[oa]){_PART}")
_BOTH = re.compile(r"both(sides)?|b|lr|rl|leftright|ambos|beide|lesdeux|entrambi")
_ABSENT = re.compile(r"absent|notseen|notdetected|notobserved|ausente")
_MEASURE = re.compile(
    r"(?<![a-z])([Aa]ge|[Ll]ength|[Ww]eight|[Mm]ass|[Ss]ize|[Dd]epth)(?![a-z])|Age$"
)
_DECIMAL = re.compile(r"-?\d+[.,]\d*[1-9]\d*")
_SCIENTIFIC = re.compile(r"\d([.,]\d+[eE]\+?|[eE]\+)\d+")
_ROUNDED = re.compile(r"\d{8,}0000|\d{15}0+|\d{3}[.,]\d{5,11}")
_MONTH = "(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_MADE_DATE = re.compile(
    rf"\d\d?-{_MONTH}(-\d+)?|{_MONTH}-\d\d|\d{{4}}-\d\d-\d\d|\d\d?/\d\d?/\d{{4}}"
)
_LETTERS_FOR_DIGITS = re.compile(r"(?<=\d)[OoIl]|[OoIl](?=\d)")
_RUN = re.compile(r"[^\W\d_]+|\d+")
_BETWEEN_IDS = re.compile(r"[\s,;|&+/()?]+")
_DIGITS, _UNSURE = re.compile(r"\d+"), re.compile(r"[?,;&+/]")
_TEMPORARY = re.compile(r"(?i)(unk(nown)?|unid\w*|calf|te?mp|new)(\b|\d|_)")


def judge_histories(draft: Draft, options: Options, found: Findings) -> None:
    """Doubt or refuse histories that no study gives, whatever they were read from."""
    _require_estimable(draft, found)
    seen, (animals, surveyed) = int(draft.detections.sum()), (len(draft.ids), draft.surveyed.sum())
    again = int((draft.detections.sum(axis=1) > 1).sum())
    if 0 < again < animals / 50:
        text = f"Only {again:,} of {animals:,} animals were identified on two occasions."
        found.serious("few_recaptures", text, "Check that the IDs are written alike in every year.")
    if animals > 5 and surveyed > 1 and seen > 0.95 * animals * surveyed:
        text = f"{draft.name}: every animal is read as seen on every occasion, or nearly."
        if options.counts or (options.coded and seen == animals * surveyed):
            raise InputError(f"{text} Give --unseen the code for an animal that was not seen.")
        remedy = "If a column says whether it was seen, head that column 'seen'."
        found.serious("always_seen", text, remedy if draft.sightings is not None else "")
    doubted = any(concern.code == "doubtful_id_column" for concern in found.concerns)
    if 10 <= animals < 10_000 and not doubted and counts_afresh(*np.nonzero(draft.detections.T)):
        text = f"{draft.name}: the IDs seem to start afresh on each occasion."
        found.serious("doubtful_id_column", text, "Give each animal one ID for the whole study.")
    years = [year for year in draft.years or () if year in YEARS and not options.first_year]
    years += [int(str(day)[:4]) for day in draft.periods.starts] if draft.periods else []
    if (
        years
        and not draft.simulated
        and not EARLIEST_STUDY <= np.median(years) <= datetime.date.today().year + 1
    ):
        text = f"{draft.name}: the study is read as running from {years[0]} to {years[-1]}."
        found.serious("unlikely_years", text, "Check that these are the years of the sightings.")
    days = [
        re.fullmatch(r"\d{0,2}[ ._-]*([^\W\d_]+)[ ._-]*\d{0,2}", t)
        for t in draft.column_names or ()
    ]
    words = [day[1].casefold() for day in days if day]
    short = all(month_number(word) or word in ("day", "night", "week") for word in words)
    if words and short and len(words) == len(days) and not (options.pool or options.intervals):
        sizes = ",".join(str(len(list(same))) for _, same in groupby(words))
        found.serious(
            "days_as_years",
            f"{draft.name}: columns such as {quoted(days[0] and days[0][0])} seem to be days or "
            "months, but are read as a year apart.",
            f"Pool them into occasions, as with `--pool {sizes}`, and space those with "
            "`--intervals`.",
        )


def judge_rows(
    table: Table, animal: int, days: Days, unused: Sequence[int], options: Options, found: Findings
) -> None:
    """Doubt or refuse a log by how its IDs fall on ``days``, and by its other columns."""
    if not len(table):
        return
    ids, day = table.columns[animal], np.unique(days, return_inverse=True)[1]
    if not _judge_id_column(Candidate(table, [animal], day), unused, options, found):
        _judge_busiest(table, ids, day, found)
    last = np.zeros(len(ids.values), np.intp)
    np.maximum.at(last, ids.codes, day)
    fates = meanings.fates(table)
    for k in unused:
        # Remarks may tell of a dead calf or of Dead Man's Cove. A carcass is not seen again.
        dead = fates[k][1] if k in fates else meanings.tell_of_death(table.columns[k])
        if dead.any() and (k in fates or (day == last[ids.codes])[dead].mean() > 0.7):
            many = k in fates or len(set(ids.codes[dead])) > max(1, len(ids.values) / 50)
            (found.serious if many else found.moderate)(
                "dead_as_alive",
                f"{table.name}: {table.title(k)} marks animals as dead in "
                f"{counted(dead.sum(), 'row')} ({table.some_rows(dead)}), but every row is read as "
                "a live sighting.",
                "Move carcasses to a file for `--deaths`.",
            )
        if len(table.columns[k].values) <= len(ids.values) + 1:
            _judge_other_ids(table, animal, k, day, last, found)
    flags = [k for k in unused if {*map(mark_value, table.columns[k].values[:9])} == {0, 1}]
    if len(flags) > 1 and len({names.stem(table.header[k]) for k in flags}) == 1:
        found.serious(
            "absences_as_sightings",
            f"{table.name}: every row is read as a sighting, whatever {table.title(flags[0])} to "
            f"{table.title(flags[-1])} say.",
            "Remove the rows in which the animal was not seen.",
        )


def _judge_id_column(
    own: Candidate, unused: Sequence[int], options: Options, found: Findings
) -> bool:
    """Whether the column does not behave as IDs do. Any other that does is named."""
    table, sex = own.table, sexes(own.table, Findings())
    sexed = sex.test(bool)

    def flaw(candidate: Candidate) -> str:
        cells = table.columns[candidate.columns[0]]
        kinds = np.bincount(cells.codes[sexed][combined([cells.codes[sexed], sex.codes[sexed]])[1]])
        if (kinds > 1).sum() > max(2, (np.bincount(cells.codes[sexed]) > 1).sum() / 4):
            return "changes sex from row to row"
        decimals = np.mean([len(v) < 7 and bool(_DECIMAL.fullmatch(v)) for v in cells.values[:99]])
        titled = candidate.claim < names.Claim.SOME_ID and not options.id_column
        if titled and (decimals > 0.5 or _MEASURE.search(table.header[candidate.columns[0]])):
            return "looks like a measurement"
        return candidate.flaw if candidate.numbering and len(set(own.days)) > 1 else ""

    if not (fault := flaw(own)):
        return False
    text = (
        f"{table.name}: {table.title(own.columns[0])} is read as the animal's ID, but it {fault}."
    )
    rivals = (Candidate(table, [k], own.days) for k in unused)
    better = [
        c.columns[0]
        for c in rivals
        if c.claim > names.Claim.NOT
        and len(c.named[1].values) > len(own.named[1].values)
        and not (c.flaw or flaw(c))
    ]
    if better and not options.id_column:
        titles = " or ".join(map(table.title, better))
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
    day: NDArray[np.intp],
    last: NDArray[np.intp],
    found: Findings,
) -> None:
    """A column that holds this log's IDs names companions or, if they never meet, former IDs."""
    ids, cells = table.columns[animal], table.columns[k]
    other = pd.Index(ids.values).get_indexer(pd.Index(cells.values))[cells.codes]
    differs = ~table.missing(k) & (other != ids.codes)
    rows = np.flatnonzero(differs)[combined([ids.codes[differs], cells.codes[differs]])[1]]
    known = rows[other[rows] >= 0]
    if len(known) * 2 <= len(rows) or names.claim(table.header[k]) == names.Claim.NOT:
        return
    first = np.full(len(last), len(day))
    np.minimum.at(first, ids.codes, day)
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
                f"{table.name}: {table.title(k)} has left and right sides. An animal whose sides "
                "were never matched counts twice.",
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
    lost, rounded, dated = (
        list(filter(kind.fullmatch, ids)) for kind in (_SCIENTIFIC, _ROUNDED, _MADE_DATE)
    )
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


def _are_times(ids: Sequence[str], draft: Draft) -> bool:
    if all(map(is_date, ids)):
        return True
    if draft.years or not all(name.isdecimal() and is_year(name) for name in ids):
        return False
    return bool(np.median(np.diff(sorted(map(int, ids)))) == 1)


def _warn_of_twins(ids: Sequence[str], found: Findings) -> None:
    spellings, sides = defaultdict(list), defaultdict(list)
    known, forms = set(ids), Counter(_DIGITS.sub("9", name) for name in ids[:2000])
    for name in ids:
        digits = _LETTERS_FOR_DIGITS.sub(lambda letter: "01"[letter[0] in "Il"], name)
        slip = (
            digits != name and digits in known and forms[_DIGITS.sub("9", name)] * 5 < forms.total()
        )
        plain = digits if slip else name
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
