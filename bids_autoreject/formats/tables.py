"""The one reader of tables: tolerant of how they were saved, strict where that is ambiguous."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from ..errors import AppError
from ..notices import Notices, listing
from .text import read_text

MISSING = "n/a"
MAX_ROWS = 1_000_000
MAX_COLUMNS = 1_000
MAX_CELLS = 10_000_000

_MOST_SPLIT = 2 * MAX_COLUMNS  # our own tables add a few columns to those of the source
_HEADER_WITHIN = _LINES_IN_A_CELL = 20
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_BLANKS = {"", "n/a", "nan", "#n/a"}
_BLANK_NUMBERS = {"na", "null", "none", "-", "--"}
_STANDARD_COLUMNS = {
    *("onset", "duration", "trial_type", "value", "sample", "response_time", "stim_file"),
    *("name", "type", "units", "status", "status_description", "x", "y", "z"),
}
_DECISIVE_COLUMNS = {"trial_type", "value", "type", "units", "status", "x", "y", "z"}
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_COMMA_NUMBER = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?", re.ASCII)
# Labels such as +, +/-, -1 and -5 dB.
_HARMLESS = re.compile(r"[-+=@/<> ]+|[-+]\d*[.,]?\d+\.?([eE][+-]?\d+)? ?[^\W\d_]*[%°]?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}", re.ASCII)


@dataclass(frozen=True)
class Table:
    """Columns of trimmed text, ``n/a`` where it is missing, and each row's line in the file."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]

    def __len__(self) -> int:
        return len(self.lines)

    def get(self, name: str) -> list[str]:
        """A column, all missing if the table does not have it."""
        return self.columns.get(name) or [MISSING] * len(self)

    def numbers(self, name: str) -> list[float]:
        """A column as numbers, NaN where missing."""
        values = []
        for row, text in enumerate(self.get(name)):
            number = to_number(text)
            if math.isnan(number) and text != MISSING and text.lower() not in _BLANK_NUMBERS:
                raise self.error(row, f"{name} is {text[:40]!r}. Write a plain number, or n/a.")
            values.append(number)
        return values

    def error(self, row: int, message: str) -> AppError:
        """An error that names the file and the row's line."""
        return AppError(f"{self.path}, line {self.lines[row]}: {message}")


def to_number(text: str) -> float:
    """A finite decimal number, or NaN."""
    text = text.replace("\N{MINUS SIGN}", "-")
    number = float(text) if _NUMBER.fullmatch(text) else math.nan
    return number if math.isfinite(number) else math.nan


def _is_a_formula(text: str) -> bool:
    """Whether a spreadsheet would run the text, but for any apostrophes that it starts with."""
    bare = text.lstrip("' \t\r\n\"")
    return bare.startswith(("=", "+", "-", "@")) and not _HARMLESS.fullmatch(bare)


def shielded(text: str) -> str:
    """Text that a spreadsheet would run gets an apostrophe in front. ``unshielded`` undoes it."""
    return f"'{text}" if _is_a_formula(text) else text


def unshielded(text: str) -> str:
    """The text that ``shielded`` was given."""
    return text[1:] if text.startswith("'") and _is_a_formula(text) else text


def _split(line: str, separator: str) -> list[str]:
    """Cells of one line; quotes that do not pair up are part of the text."""
    if separator == " ":
        line = " ".join(line.split())
    cells = line.split(separator, _MOST_SPLIT + 1)
    if '"' in line and len(cells) <= _MOST_SPLIT:
        with suppress(csv.Error):
            cells = next(
                csv.reader([line], delimiter=separator, strict=True, skipinitialspace=True)
            )
    return [cell.strip().strip("\u200b\ufeff") for cell in cells]


def _rows(
    lines: list[str], first: int, separator: str, width: int
) -> Iterator[tuple[int, list[str]]]:
    """Line numbers and cells. A quoted cell may go on over lines that are too short to be rows."""
    index = first
    while index < len(lines):
        cells, end = _split(lines[index], separator), index + 1
        if lines[index].count('"') % 2:
            for last in range(index + 1, min(index + _LINES_IN_A_CELL, len(lines))):
                if len(cells) == width == len(_split(lines[last], separator)):
                    break
                if '"' in lines[last]:
                    joined = _split(" ".join(lines[index : last + 1]), separator)
                    if len(joined) == width:
                        cells, end = joined, last + 1
                    break
        yield index + 1, cells
        index = end


def _find_header(
    path: Path, lines: list[str], required: Sequence[str], known: set[str]
) -> tuple[int, str, list[str]]:
    filled = ((index, line) for index, line in enumerate(lines) if line.strip())
    for index, line in islice(filled, _HEADER_WITHIN):
        for separator in _SEPARATORS:
            cells = _split(line, separator)
            plain = [re.sub(r"[ -]", "_", cell.lower()) for cell in cells]
            names = [p if p in known else cell for p, cell in zip(plain, cells, strict=True)]
            # A title can hold a required word too; a header parted by spaces holds two known ones.
            if set(required) <= set(names) and (separator != " " or len(known & set(names)) > 1):
                return index, separator, names
    raise AppError(
        f"{path}, line 1: no header with the column(s) {listing(required)}. Start the table with "
        "its column names, separated by tabs."
    )


def _mend_decimal_commas(table: Table, numeric: Sequence[str], separator: str) -> bool:
    commas = {
        name: [row for row, text in enumerate(table.get(name)) if _COMMA_NUMBER.fullmatch(text)]
        for name in numeric
    }
    if not any(commas.values()):
        return False
    texts = {name: table.get(name) for name in numeric}
    decimal = separator == ";" or any(
        not _THOUSANDS.fullmatch(texts[name][row]) for name in numeric for row in commas[name]
    )
    for name, column in texts.items():
        doubtful = [row for row in commas[name] if _THOUSANDS.fullmatch(column[row])]
        if doubtful and (not decimal or any("." in text for text in column)):
            raise table.error(
                doubtful[0],
                f"the comma in {column[doubtful[0]]!r} may mark decimals or thousands. Use a "
                "decimal point only.",
            )
    for name, column in table.columns.items():
        mended = [t.replace(",", ".") if _COMMA_NUMBER.fullmatch(t) else t for t in column]
        if name in numeric or all(t == MISSING or _NUMBER.fullmatch(t) for t in mended):
            column[:] = mended
    return True


def _warn_of_slips(
    table: Table, widths: dict[int, int], needed: set[str], notices: Notices
) -> None:
    """Warn of short rows that may have lost a separator. ``widths`` has their numbers of cells.

    Programs that drop the empty cells at the end of a row do so in many rows, and do no harm.
    """
    are_few = len(widths) <= max(len(table) / 20, 2)
    slips: set[int] = set()
    for position, (name, cells) in enumerate(table.columns.items()):
        usual = {cell for row, cell in enumerate(cells) if row not in widths} - {MISSING}
        if usual and not name.endswith("description") and (are_few or name in needed):
            slips |= {row for row, width in widths.items() if width <= position}
        if usual and not any(" " in cell for cell in usual):
            slips |= {row for row in widths if " " in cells[row]}
    if slips:
        notices.warn(
            "short-row",
            f"{table.path.name}, line {listing((table.lines[row] for row in sorted(slips)), 5)}: "
            "there are fewer cells than columns, so some may be joined or in the wrong column. The "
            "last ones were read as n/a. Put one tab between every two cells.",
        )


def read_table(
    path: Path,
    notices: Notices,
    required: Sequence[str],
    numeric: Sequence[str] = (),
    optional: Sequence[str] = (),
    *,
    is_limited: bool = True,
) -> Table:
    """Read a table that has the ``required`` columns. Blank lines are not rows."""
    text = read_text(path, notices, is_limited=is_limited)
    lines = re.split(r"\r*\n|\r", text, maxsplit=MAX_ROWS + _HEADER_WITHIN if is_limited else 0)
    if is_limited and len(lines) > MAX_ROWS + 2:
        raise AppError(f"{path} has more than the limit of {MAX_ROWS:,} rows. Split or trim it.")
    start, separator, names = _find_header(
        path, lines, required, _STANDARD_COLUMNS | {*required, *numeric, *optional}
    )
    n_rows = len(lines) - start - 1 - (not lines[-1])
    if is_limited and (len(names) > MAX_COLUMNS or len(names) * n_rows > MAX_CELLS):
        raise AppError(
            f"{path} is over the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells. Trim it."
        )
    if twice := sorted({name for name in names if name and names.count(name) > 1}):
        raise AppError(
            f"{path}, line {start + 1}: column {listing(twice)} occurs twice. Rename one."
        )

    habits = {
        "Windows line ends": "\r" in text,
        "lines above the header": start > 0,
        f"{_SEPARATORS[separator]} between columns": separator != "\t",
        "padded or capitalised headers": names != lines[start].split(separator),
    }
    table = Table(path, {name: [] for name in names if name}, [])
    short_rows: dict[int, int] = {}
    for number, cells in _rows(lines, start + 1, separator, len(names)):
        if not any(cells):
            habits["blank rows"] = habits.get("blank rows", False) or number < len(lines)
            continue
        table.lines.append(number)
        short = len(cells) < len(names) and any(names[len(cells) :])
        if any(cells[len(names) :]) or (short and separator == " "):
            raise table.error(
                -1,
                f"{len(cells)} cells stand under {len(names)} columns. Separate cells by tabs, "
                "one for each column.",
            )
        if short:
            short_rows[len(table) - 1] = len(cells)
        for name, cell in zip(names, cells + [""] * (len(names) - len(cells)), strict=False):
            if name:
                table.columns[name].append(MISSING if cell.lower() in _BLANKS else cell)
    if short_rows:
        habits["short rows"] = True
        _warn_of_slips(table, short_rows, _DECISIVE_COLUMNS | set(required), notices)
    habits["decimal commas"] = _mend_decimal_commas(table, numeric, separator)
    if found := [habit for habit, seen in habits.items() if seen]:
        notices.add("file-format", f"{path.name} was read despite its {listing(found)}.")
    return table


def read_our_table(path: Path, required: Sequence[str], numeric: Sequence[str] = ()) -> Table:
    """Read a table that we wrote, with its texts as they were. It may be larger than its source."""
    table = read_table(path, Notices(), required, numeric, is_limited=False)
    columns = {
        unshielded(name): list(map(unshielded, cells)) for name, cells in table.columns.items()
    }
    return replace(table, columns=columns)
