"""Text and JSON files as people and their programs save them, within stated limits."""

import codecs
import json
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

from ..errors import AppError, Exit
from ..notices import Notices, listing
from .shell import command_line

MAX_TEXT_BYTES = 64 * 2**20
MAX_JSON_DEPTH = 64

NOT_DOWNLOADED = "not downloaded. Fetch"
"""The words by which a stored failure is known to be no fault of the recording."""
_MOST_NAMED = 8
_POINTERS = (b"/annex/objects/", b"version https://git-lfs")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def composed(text: str) -> str:
    """One spelling for text that looks the same: macOS writes an accent as a letter of its own."""
    return unicodedata.normalize("NFC", text)


def is_downloaded(path: Path) -> bool:
    """False for a dangling link, and for the pointer that git-annex or Git LFS leaves."""
    if not path.exists():
        return False
    if not path.is_file() or path.stat().st_size > 1024:
        return True
    start = path.read_bytes()
    return not (start.startswith(_POINTERS) or re.match(rb"(\.\./)*\.git/annex/objects/", start))


def is_placeholder(path: Path) -> bool:
    """Whether the file exists in a repository, but its content has not been fetched."""
    return os.path.lexists(path) and not is_downloaded(path)


def _fetch_command(paths: Sequence[Path]) -> str:
    if paths[0].is_file() and paths[0].read_bytes().startswith(_POINTERS[1]):
        return "git lfs pull"
    targets = paths if len(paths) <= _MOST_NAMED else [Path(os.path.commonpath(paths))]
    # Outside a dataset, DataLad does not look for the one that a path is in.
    repository = next((folder for folder in paths[0].parents if (folder / ".git").exists()), None)
    dataset = ["-d", str(repository)] if repository else []
    return command_line(["datalad", "get", *dataset, *map(str, targets)])


def _absence(paths: Sequence[Path]) -> str:
    subject = f"{paths[0]} and {len(paths) - 1} more are" if paths[1:] else f"{paths[0]} is"
    return f"{subject} {NOT_DOWNLOADED}"


def require_fetched(paths: Iterable[Path]) -> None:
    """Raise if any of these outputs is a placeholder. Making it anew would replace a result."""
    if absent := list(filter(is_placeholder, paths)):
        raise AppError(f"{_absence(absent)} with: {_fetch_command(absent)}", Exit.NO_INPUT)


def require_inputs(paths: Iterable[Path]) -> None:
    """Raise if any of a run's files is a placeholder, with one command that fetches them all."""
    if absent := list(filter(is_placeholder, dict.fromkeys(paths))):
        raise AppError(
            f"{_absence(absent)} every run's files at once from the list that --dry-run "
            f"--list-inputs FILE writes, or this run's with: {_fetch_command(absent)}"
        )


def require_content(path: Path) -> None:
    """Raise unless the file is there, telling one that is not downloaded from a damaged one."""
    if not os.path.lexists(path):
        raise AppError(f"{path} is missing. Restore it.")
    if not is_downloaded(path):
        raise AppError(f"{_absence([path])} it with: {_fetch_command([path])}")
    if not path.is_file():
        raise AppError(f"{path} is not a regular file. Put the file in its place.")


def _encodings(data: bytes) -> list[str]:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return [name]
    if len(data) > 3 and data[1] == data[3] == 0 != data[0]:
        return ["utf-16-le"]
    if len(data) > 3 and data[0] == data[2] == 0 != data[1]:
        return ["utf-16-be"]
    return ["utf-8", "cp1252"]


def _check_code_page(path: Path, data: bytes, text: str, notices: Notices | None) -> None:
    """No file names its code page, so Windows-1252 is a guess wherever there are letters."""
    if not data.decode("utf-8", "ignore").isascii():
        line = data.decode("utf-8", "replace").partition("\ufffd")[0].count("\n") + 1
        raise AppError(f"{path}, line {line}: the text is only partly UTF-8. Save it as UTF-8.")
    if notices is not None:
        words = sorted(set(re.findall(r"\S*[^\0-\x7fµ°]\S*", text[:10_000])))
        doubt = f"; if {listing(words, 3)} reads wrongly, save it as UTF-8" if words else ""
        message = f"{path.name} was read as Windows-1252{doubt}."
        notices.add("file-format", message, "warning" if words else "info")


def read_text(path: Path, notices: Notices | None = None, *, is_limited: bool = True) -> str:
    """Decode UTF-8, UTF-16 or Windows-1252."""
    require_content(path)
    if is_limited and (size := path.stat().st_size) > MAX_TEXT_BYTES:
        raise AppError(
            f"{path} has {size / 2**20:.0f} MiB, over the limit of {MAX_TEXT_BYTES // 2**20} MiB "
            "for a table or sidecar. Check that it is the right file."
        )
    data = path.read_bytes()
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" in text:
            break
        if encoding == "cp1252":
            _check_code_page(path, data, text, notices)
        elif encoding != "utf-8" and notices is not None:
            name = "UTF-8 with a byte-order mark" if encoding == "utf-8-sig" else encoding
            notices.add("file-format", f"{path.name} was read as {name}.")
        return text.lstrip("\ufeff")
    raise AppError(f"{path} is not text in a known encoding. Save it as UTF-8.")


def read_json(path: Path, notices: Notices | None = None) -> dict[str, Any]:
    """A JSON object. NaN and Infinity, which JSON does not have, become ``n/a``."""
    text = read_text(path, notices)
    bare = re.sub(r'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++', "", text)
    if any(depth > MAX_JSON_DEPTH for depth in accumulate(1 if c in "[{" else -1 for c in bare)):
        raise AppError(
            f"{path} is nested deeper than the limit of {MAX_JSON_DEPTH} levels. Flatten it."
        )
    try:
        document = json.loads(text, parse_constant=lambda _: "n/a", strict=False)
    except ValueError as error:
        raise AppError(f"{path} is not valid JSON: {error}. Mend it.") from error
    if not isinstance(document, dict):
        raise AppError(f"{path} must hold a JSON object, in braces. Mend it.")
    return document
