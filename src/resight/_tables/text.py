"""From the bytes of a text file to rows of cells: encodings, line ends and separators."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from resight._core.errors import InputError
from resight._core.files import PathLike
from resight._tables.limits import MAX_BYTES, MAX_ROWS, require_size, require_within
from resight._tables.workbook import is_workbook

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_LINES = 200
_BLOCK = 1 << 20
_LARGE_FILE = 16 * _BLOCK


def read_bytes(path: PathLike, encoding: str | None) -> bytes:
    """The content of a file of acceptable size."""
    file = Path(path)
    try:
        size = file.stat().st_size
        require_within(size, MAX_BYTES, "bytes", file.name, "Is it the right file?")
        if size > _LARGE_FILE:
            _require_table_size(file, encoding)
        return file.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot open {path}: {error.strerror}. Give the path of a file that you can read."
        ) from error


def _require_table_size(file: Path, encoding: str | None) -> None:
    """Refuse a large text by the width of its first rows and a count of its lines, unloaded."""
    with file.open("rb") as stream:
        head = stream.read(_BLOCK)
        if is_workbook(head):
            return
        try:
            text, separator = Text.decode(head, file.name, encoding).delimited()
            width = max(map(len, islice(text.rows(separator, strict=False), _SAMPLE_LINES)))
        except (ValueError, csv.Error):  # The block may end within a character or a cell.
            width = 1
        end, lines, block = ord("\n" if b"\n" in head else "\r"), 0, head
        while block:
            lines += int(np.count_nonzero(np.frombuffer(block, np.uint8) == end))
            block = stream.read(_BLOCK)
    require_size(lines - 1, width, file.name)


@dataclass(frozen=True)
class Text:
    """A text file. It is held as UTF-8, as a ``str`` can take four times the memory."""

    name: str
    content: bytes
    guessed_encoding: bool
    checksum: str = ""

    @classmethod
    def decode(cls, raw: bytes, name: str, encoding: str | None) -> "Text":
        """Decode by byte-order mark, else as asked, else as UTF-8, else as Windows-1252."""
        marked = next((codec for mark, codec in _MARKS if raw.startswith(mark)), None)
        codec = marked or encoding or _unmarked_utf16(raw)
        guessed = False
        try:
            text = raw.decode(codec or "utf-8")
        except LookupError:
            raise InputError(
                f"--encoding is '{encoding}', which is not known. Try cp1252 or mac-roman."
            ) from None
        except UnicodeError:
            if codec:
                raise InputError(
                    f"{name} is not valid {codec} text. Save it as CSV in UTF-8."
                ) from None
            # Byte by byte, since files that were pasted together mix the two.
            escaped = raw.decode("utf-8", "surrogateescape")
            text, guessed = re.sub("[\udc80-\udcff]", _as_windows, escaped), True
        text = text.replace("\ufeff", "").rstrip("\x1a\0")
        if 0 < text.count("\0") <= max(1, len(text) / 1000):
            line = text.count("\n", 0, text.index("\0")) + 1
            raise InputError(
                f"{name}, line {line} has a NUL character, which most editors do not show. Retype "
                "that line, and check that the file is not damaged."
            )
        if "\0" in text:
            raise InputError(f"{name} is not a text file or a workbook. Save it as CSV or .xlsx.")
        content = text.encode(errors="replace")
        for end in (b"\r\r\n", b"\r\n", b"\r"):
            content = content.replace(end, b"\n")
        require_within(content.count(b"\n") - 1, MAX_ROWS, "rows", name, "Split the study up.")
        return cls(name, content, guessed)

    def lines(self) -> Iterator[str]:
        """Each line, with its end."""
        return io.TextIOWrapper(io.BytesIO(self.content), encoding="utf-8", newline="\n")

    def delimited(self) -> tuple["Text", str]:
        """The text and its separator. Where that is a space, runs of spaces become one."""
        separator = _separator(list(islice(filter(str.strip, self.lines()), _SAMPLE_LINES)))
        if separator != " ":
            return self, separator
        lines = (b" ".join(line.split()) for line in self.content.split(b"\n"))
        return replace(self, content=b"\n".join(lines)), separator

    def rows(self, separator: str, *, strict: bool) -> Iterator[list[str]]:
        """Each row as a spreadsheet would split it. ``strict`` raises csv.Error on stray quotes."""
        return csv.reader(self.lines(), delimiter=separator, skipinitialspace=True, strict=strict)


def _as_windows(escape: re.Match[str]) -> str:
    return escape[0].encode("utf-8", "surrogateescape").decode("cp1252", "backslashreplace")


def _unmarked_utf16(raw: bytes) -> str | None:
    head = raw[:2000]
    for codec, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return codec
    return None


def _separator(sample: list[str]) -> str:
    """The character that splits the most lines, and those the most evenly."""
    if sample and (declared := re.match(r'"?sep=([,;|\t])', sample[0], re.IGNORECASE)):
        return declared[1]
    bare = [re.sub(r'"[^"]*"', "q", line).strip(" \n") for line in sample]
    if bare and "," not in bare[0] and all(re.fullmatch(r"\d+(,\d+)?", line) for line in bare[1:]):
        whole = any("," not in line for line in bare[1:])
        if whole or len(bare[0].split()) == 1:
            return "\t"  # One column, perhaps with decimal commas.

    def evenness(counts: list[int]) -> tuple[int, int]:
        split = Counter(filter(None, counts))
        return split.total(), max(split.values(), default=0)

    scores = {mark: evenness([line.count(mark) for line in bare]) for mark in "\t;|,"}
    best = max(scores, key=lambda mark: sum(scores[mark]))
    if scores[best][0] * 2 > len(bare):
        return best
    if sum(" " in line for line in bare) * 2 > len(bare) > 2 * scores[best][0]:
        return " "
    return best if scores[best][1] > 1 or len(bare) < 3 else "\t"
