"""Channel types, bad marks and units, from channels.tsv where it has them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from statistics import median_high, median_low
from typing import Any

import mne
import numpy as np

from ... import private_mne
from ...errors import AppError
from ...formats.tables import MISSING, Table, to_number
from ...formats.text import composed
from ...notices import Notices, listing
from ..signal.opened import Opened
from ..signal.units import scales_to_volts

_TYPES = {
    **{
        name.upper(): name
        for name in ("eeg", "ecog", "seeg", "dbs", "eog", "ecg", "emg", "resp", "gsr")
    },
    **dict.fromkeys(("VEOG", "HEOG"), "eog"),
    **dict.fromkeys(("TRIG", "TRIGGER", "STIM"), "stim"),
    "EKG": "ecg",
    "TEMP": "temperature",
    "IEEG": "seeg",
    **dict.fromkeys(
        ("MISC", "OTHER", "REF", "AUDIO", "PD", "PPG", "ADC", "DAC", "SYSCLOCK"), "misc"
    ),
    **dict.fromkeys(("EYEGAZE", "PUPIL", "HLU", "FITERR"), "misc"),
    **dict.fromkeys(("ACCEL", "ANGACCEL", "GYRO", "JNTANG", "LATENCY", "MAGN"), "misc"),
    **dict.fromkeys(("ORNT", "POS", "VEL"), "misc"),
}
_CLEANED = ("eeg", "ecog", "seeg", "dbs", "mag", "grad")
_NAME_HINTS = {
    "eog": r"(?<![a-z])[hvlr]?eog",
    "ecg": r"(?<![a-z])e[ck]g",
    "emg": r"(?<![a-z])emg",
    "resp": r"^resp",
    "gsr": r"^(gsr|eda)",
    "stim": r"^(status|trig(ger)?|sti ?\d+|marker|event)$",
    "misc": r"^(photo|audio|aux|misc|temp|plet|pulse|s[ap]o2|erg\d|acc|gyro)",
}
_RENAMED_SITES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_HIGHEST_LISTED_HIGH_PASS = 5
MAX_CHANNEL_NAME = 255


@lru_cache(4096)
def plain_name(name: str) -> str:
    """A name without case, padding, a type prefix, or the suffix of a reference or CTF system."""
    name = re.sub(r"^(eeg|pol)[ _-]+(?=[a-z])", "", composed(name).lower().strip(" ."))
    name = re.sub(
        r"-(ref|le|ar|avg|av|car)$|(?<=^[a-z]{3}\d\d)-\d{3,4}$|(?<=^[bgpqr]\w\d)-\d{3,4}$", "", name
    )
    return re.sub(r"[ .]", "", name)


def site_name(name: str, kind: str = "eeg") -> str:
    """A plain name, and for a scalp site that has had two names the present one.

    Contact T3 of a depth electrode is not T7.
    """
    plain = plain_name(name)
    return _RENAMED_SITES.get(plain, plain) if kind == "eeg" else plain


def channel_keys(names: Sequence[str], kinds: Sequence[str]) -> list[str]:
    """What each channel is known by across recordings: its site, unless another has that too."""
    sites = list(map(site_name, names, kinds))
    counts = Counter(sites)
    return [site if counts[site] == 1 else name for site, name in zip(sites, names, strict=True)]


def find_channels(info: mne.Info, asked: Iterable[str]) -> dict[str, int]:
    """The index of each of these channels that a recording has, however it spells the name."""
    kinds, exact = info.get_channel_types(), {name: row for row, name in enumerate(info.ch_names)}
    by_key = {key: row for row, key in enumerate(channel_keys(info.ch_names, kinds))}
    found = {}
    for name in asked:
        rows = [by_key[key] for key in (site_name(name), plain_name(name)) if key in by_key]
        alike = [row for row in rows if by_key.get(site_name(name, kinds[row])) == row]
        if name in exact or alike:
            found[name] = exact[name] if name in exact else alike[0]
    return found


def _without_shared(pattern: str, names: list[str]) -> list[str]:
    """Remove what ``pattern`` finds, where most names have the very same."""
    parts = [found[0] if (found := re.search(pattern, name)) else "" for name in names]
    shared = {part for part, count in Counter(parts).items() if count > len(names) / 2}
    return [
        re.sub(pattern, "", n, count=1) if p in shared else n
        for n, p in zip(names, parts, strict=True)
    ]


def _without_decoration(names: Sequence[str]) -> list[str]:
    """Names without a shared prefix, a shared reference, and the zeros that pad their numbers."""
    bare = _without_shared(r"^.*[ _:-]", [name.lower() for name in names])
    bare = _without_shared(r"[_-][^_-]*$", bare)
    bare = _without_shared(r"^[a-z]+(?=\d+$)", bare)
    bare = [re.sub(r"(?<!\d)0+(?=\d)", "", plain_name(name)) for name in bare]
    # MNE numbers channels without a label from 0, and tables mostly from 1.
    return [str(int(name) + 1) if name.isdecimal() and "0" in bare else name for name in bare]


def match_loosely(names: Sequence[str], listed: Sequence[str]) -> dict[str, int]:
    """Pair names such as ``Amp_G01`` and ``g1``.

    The pairing counts only if it pairs most of them.
    """
    ours, theirs = _without_decoration(names), _without_decoration(listed)
    counts = Counter([*ours, *theirs])
    row_of = {bare: row for row, bare in enumerate(theirs) if counts[bare] == 2}
    rows = {name: row_of[bare] for name, bare in zip(names, ours, strict=True) if bare in row_of}
    return rows if len(rows) > min(len(names), len(listed)) / 2 else {}


def match_names(names: Sequence[str], listed: Sequence[str]) -> dict[str, int]:
    """Each name's row in ``listed``: the same name, else the only one that is alike."""
    exact = {name: row for row, name in enumerate(listed)}
    free = {row: plain_name(name) for name, row in exact.items() if name not in names}
    counts = Counter([*free.values(), *(plain_name(name) for name in names if name not in exact)])
    alike = {plain: row for row, plain in free.items() if counts[plain] == 2}
    rows = {name: exact.get(name, alike.get(plain_name(name))) for name in names}
    return {name: row for name, row in rows.items() if row is not None}


def rows_by_name(names: Sequence[str], table: Table) -> dict[str, int]:
    """``match_names`` for a table, which must not say two things of one channel."""
    listed, first = table.get("name"), dict[str, int]()
    for row, name in enumerate(listed):
        earlier = first.setdefault(name, row)
        if name in names and any(
            column[row] != column[earlier] for column in table.columns.values()
        ):
            raise table.error(row, f"{name} is listed twice, with other values. Keep one row.")
    rows = match_names(names, listed)
    return match_loosely(names, listed) | rows if len(rows) < len(names) / 2 else rows


def _listed_rows(info: mne.Info, table: Table, notices: Notices) -> dict[str, int]:
    rows = rows_by_name(info.ch_names, table)
    if unlisted := [name for name in info.ch_names if name not in rows]:
        level = "warning" if len(unlisted) > len(rows) else "info"
        notices.add(
            "channel-list",
            f"channels.tsv lacks {listing(unlisted)}; the file's types stand.",
            level,
        )
    used = {table.get("name")[row] for row in rows.values()}
    pairs = list(zip(table.get("name"), table.get("status"), strict=True))
    if extra := [name for name, _ in pairs if name not in used]:
        lost_mark = any(status.lower() == "bad" and name not in used for name, status in pairs)
        message = f"channels.tsv lists {listing(extra)}, which the recording does not have."
        notices.add("channel-list", message, "warning" if lost_mark else "info")
    return rows


def _hinted_type(name: str) -> str | None:
    return next((kind for kind, hint in _NAME_HINTS.items() if re.search(hint, name.lower())), None)


def _settle_types(
    info: mne.Info, declared: dict[str, str], datatype: str, notices: Notices
) -> None:
    changes, untyped, hinted, strange = {}, [], [], []
    words = {name: re.sub(r"[ _-]", "", word.upper()) for name, word in declared.items()}
    # A table that calls every channel of its own kind OTHER or MISC says nothing of them.
    own_kind = {"meg": "MEG(?!REF|OTHER)|MAG(?!N)|GRAD", "eeg": "EEG"}.get(
        datatype, "ECOG|[SI]?EEG|DBS"
    )
    if not any(
        re.match(own_kind, word) or _TYPES.get(word) in _CLEANED[1:] for word in words.values()
    ):
        generic = [name for name, word in words.items() if word in ("OTHER", "MISC")]
        if len(generic) > len(words) / 2:
            words |= dict.fromkeys(generic, "N/A")
            notices.add(
                "channel-types",
                f"channels.tsv has no {datatype.upper()} channel, and calls most OTHER or MISC. "
                "Those are typed by the file and by their names.",
            )
    # In a table that names the brain's channels, any other word means something else.
    names_the_cleaned = any(_TYPES.get(word) in _CLEANED for word in words.values())
    for name, read in zip(info.ch_names, info.get_channel_types(), strict=True):
        word = words.get(name, "N/A")
        kind = _TYPES.get(word)
        other_sensor = kind is None and word.startswith(("MEG", "MAG", "GRAD", "REFMEG", "NIRS"))
        unknown = kind is None and word not in ("N/A", "NA", "UNKNOWN") and names_the_cleaned
        if read == "eeg" and (other_sensor or (unknown and not _hinted_type(name))):
            kind = "misc"
            strange += [] if other_sensor else [f"{name} ({declared[name]})"]
        # The file knows a coil, and the kinds of auxiliary channel, better than the table does.
        elif other_sensor or (kind == "misc" and read not in _CLEANED):
            continue
        if kind is None and read == "eeg":
            untyped.append(name)
            kind = _hinted_type(name)
            if kind:
                hinted.append(f"{name} ({kind})")
            elif datatype == "ieeg":
                kind = "seeg"
        if kind and kind != read:
            changes[name] = kind
    if untyped:
        usual = "intracranial (seeg)" if datatype == "ieeg" else "EEG, as the file has them"
        but = f", except by their names {listing(hinted)}" if hinted else ""
        notices.add(
            "channel-types",
            f"{len(untyped)} channels have no known type and are taken as {usual}{but}.",
        )
    if strange:
        notices.add(
            "unknown-types",
            f"BIDS does not know the type that channels.tsv gives to {listing(strange)}: carried "
            "along, not examined. If that is a slip, correct the table.",
        )
    private_mne.set_channel_types(info, changes)


def _settle_status(info: mne.Info, table: Table, rows: dict[str, int], notices: Notices) -> None:
    bads, status = set(info["bads"]), table.get("status")
    for name, row in rows.items():
        if status[row].lower() not in ("good", "bad", MISSING):
            raise table.error(row, f"status is {status[row]!r}. Write good, bad or n/a.")
        if status[row].lower() == "bad":
            bads.add(name)
    if cleared := sorted(
        name for name in bads if name in rows and status[rows[name]].lower() == "good"
    ):
        notices.add(
            "channel-status",
            f"The file marks {listing(cleared)} bad, but channels.tsv says good, and wins.",
        )
    info["bads"] = [name for name in info.ch_names if name in bads and name not in cleared]


def _refuse_current_density(info: mne.Info, units: dict[str, str]) -> None:
    """Thresholds would do, but its repairs, references and units are not those of potentials."""
    per_area = [unit for unit in units.values() if re.search(r"(?i)v\s*/\s*[cm]?m\^?[2²]", unit)]
    if "csd" in info.get_channel_types() or len(per_area) > len(info.ch_names) / 2:
        raise AppError(
            "The recording holds current source density (CSD), which cannot be cleaned. Clean the "
            "potentials, and take the surface Laplacian of the cleaned epochs."
        )


def _settle_band(opened: Opened, low_cutoffs: dict[str, str], high_cutoffs: dict[str, str]) -> None:
    """Give the header the band of the brain's channels. MNE takes the narrowest, even an EMG's."""
    info, nyquist = opened.info, opened.info["sfreq"] / 2
    pairs = zip(info.ch_names, info.get_channel_types(), strict=True)
    names = [name for name, kind in pairs if kind in _CLEANED]
    high, low = info["highpass"], info["lowpass"]
    if opened.recorded_filters:
        highs, lows = np.array([opened.recorded_filters[name] for name in names]).T
        high = median_high(np.where(highs < nyquist, highs, 0).tolist())
        low = median_low(np.where((lows > high) & (lows < nyquist), lows, nyquist).tolist())
    if not high:  # datasets differ on which of the table's two columns is the high-pass
        edges = [
            [to_number(of.get(name, "")) for name in names] for of in (low_cutoffs, high_cutoffs)
        ]
        listed = np.fmin.reduce(edges)
        high = median_low(
            np.where((listed > 0) & (listed <= _HIGHEST_LISTED_HIGH_PASS), listed, 0).tolist()
        )
    private_mne.update_info(info, highpass=high, lowpass=low)


def settle_channels(
    opened: Opened, table: Table | None, datatype: str, notices: Notices
) -> dict[str, float]:
    """Set types and bad marks in the header; return the factors that bring channels to volts."""
    info = opened.info
    if len(longest := max(info.ch_names, key=len)) > MAX_CHANNEL_NAME:
        raise AppError(
            f"The name of the channel {longest[:30]!r}... is over the limit of {MAX_CHANNEL_NAME} "
            "characters. Shorten it in the recording."
        )
    rows = _listed_rows(info, table, notices) if table else {}

    def column(name: str) -> dict[str, str]:
        values = table.get(name) if table else []
        return {channel: values[row] for channel, row in rows.items()}

    _refuse_current_density(
        info, column("units") | {n: u for n, u in opened.unscaled_units.items() if u}
    )
    _settle_types(info, column("type"), datatype, notices)
    if table:
        _settle_status(info, table, rows, notices)
    if not set(info.get_channel_types()) & set(_CLEANED):
        raise AppError(
            f"No channel has one of the types {listing(_CLEANED)}. Set the types in channels.tsv."
        )
    _settle_band(opened, column("low_cutoff"), column("high_cutoff"))
    return scales_to_volts(opened, column("units"), notices)


def adopt_references(info: mne.Info, asked: Sequence[str], notices: Notices) -> None:
    """Retype external electrodes that are to be the reference, so that they are filtered alike."""
    types = info.get_channel_types()
    rows = match_names(asked, info.ch_names).values()
    external = [info.ch_names[row] for row in rows if types[row] in ("misc", "eog", "emg")]
    if external and "eeg" in types:
        private_mne.set_channel_types(info, dict.fromkeys(external, "eeg"))
        notices.add(
            "channel-types", f"{listing(external)}: taken as EEG, to serve as the reference."
        )


def named_references(names: Iterable[str], sidecar: dict[str, Any]) -> list[str]:
    """The channels that the sidecar's description of the reference mentions."""
    text = " ".join(str(sidecar.get(key, "")) for key in ("EEGReference", "iEEGReference"))
    words = {plain_name(word) for word in (text, *re.split(r"[^\w']+", text))}
    return [name for name in names if plain_name(name) in words]
