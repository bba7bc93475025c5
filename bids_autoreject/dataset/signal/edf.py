"""EDF and BDF. MNE reads the samples; their timing is worked out here.

MNE ignores the pauses of EDF+D and of BioSemi's amplifiers. It also misplaces slower channels
whenever only a part of the file is read, so the channels of each rate are read apart.
"""

import io
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import mne
import numpy as np

from ... import private_mne
from ...core.arrays import Ints, equal_rows
from ...errors import AppError
from ...notices import Notices, listing
from .opened import Band, Opened, as_marks, as_utf8, damaged, from_raw
from .timeline import Clock, Mark

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_NEW_EPOCH_BIT = 16
_TIME_STAMP_PRECISION = 1e-3


@dataclass(frozen=True)
class _Layout:
    """A file is a header and then records; each record holds ``counts`` samples of each signal."""

    path: Path
    width: int
    """Bytes in a sample."""
    n_records: int
    record_seconds: float
    discontinuous: bool
    labels: list[str]
    rescaled: list[bool]
    """Whether a signal's stored numbers are other than its values, as an exporter makes them."""
    counts: list[int]

    @property
    def header_size(self) -> int:
        return 256 * (len(self.labels) + 1)

    @property
    def channel_counts(self) -> Ints:
        """The ``counts`` of the signals that become channels."""
        return np.compress(~np.isin(self.labels, _ANNOTATIONS), self.counts)

    def records_of(self, signal: int) -> list[bytes]:
        """One signal's bytes in each record."""
        first = self.header_size + self.width * sum(self.counts[:signal])
        stride, found = self.width * sum(self.counts), []
        with self.path.open("rb", buffering=0) as file:
            for record in range(self.n_records):
                file.seek(first + record * stride)
                found.append(file.read(self.width * self.counts[signal]))
        return found


def _read_layout(path: Path) -> _Layout:
    try:
        with path.open("rb") as file:
            header = file.read(256).decode("latin-1").replace("\0", " ")
            n_signals, promised = int(header[252:256]), int(header[236:244])
            signals = file.read(256 * n_signals).decode("latin-1").replace("\0", " ")

        def field(offset: int, size: int) -> list[str]:
            starts = range(offset * n_signals, (offset + size) * n_signals, size)
            return [signals[start : start + size].strip() for start in starts]

        width, counts = 3 if header[0] == "\xff" else 2, list(map(int, field(216, 8)))
        present = (path.stat().st_size - 256 * (n_signals + 1)) // (width * sum(counts))
        seconds = float(header[244:252]) or 1.0
        limits = [[float(n.replace(",", ".")) for n in field(at, 8)] for at in (104, 112, 120, 128)]
    except (ValueError, ZeroDivisionError):
        raise damaged(path, "its header is not that of an EDF or BDF file") from None
    if present < max(promised, 1):
        raise damaged(path, f"it is truncated, with {present} of its {promised} data records")
    discontinuous = header[195:197] == "+D"
    # BioSemi's Status is bits, whatever range its header gives it.
    rescaled = [
        unit != "Boolean" and (low, high) != (stored_low, stored_high)
        for unit, low, high, stored_low, stored_high in zip(field(96, 8), *limits, strict=True)
    ]
    return _Layout(path, width, present, seconds, discontinuous, field(0, 16), rescaled, counts)


def _read(
    layout: _Layout, names: list[str] | None = None, *, as_bits: bool = True
) -> mne.io.BaseRaw:
    """Some channels or all, by the ever more tolerant ways that a file may need."""
    read = mne.io.read_raw_bdf if layout.width == 3 else mne.io.read_raw_edf
    options = {"include": names, "exclude_after_unique": True, "stim_channel": as_bits and "auto"}
    for encoding in ("utf8", "latin1"):  # of the annotations
        with suppress(Exception):
            return read(layout.path, encoding=encoding, **options)
    # MNE stops at a wrong extension, and at free text that it takes for the patient's details or
    # the time. None of that bears on the signal.
    content = bytearray(layout.path.read_bytes())
    content[8:192] = b" " * 176 + b"%-8d" % layout.header_size
    reserved = 32 * len(layout.labels)
    content[layout.header_size - reserved : layout.header_size] = b" " * reserved
    return read(io.BytesIO(content), preload=True, encoding="latin1", **options)


def _with_pauses(layout: _Layout, clock: Clock) -> Clock:
    """The first annotation in each record of an EDF+D file is that record's time."""
    signal = next((i for i, label in enumerate(layout.labels) if label in _ANNOTATIONS), None)
    if not layout.discontinuous or signal is None:
        return clock
    times = [float(record.partition(b"\x14")[0]) for record in layout.records_of(signal)]
    tolerance = max(_TIME_STAMP_PRECISION, 0.5 / clock.sfreq)
    starts = [0]
    for record, time in enumerate(times):
        pause = time - times[starts[-1]] - (record - starts[-1]) * layout.record_seconds
        if pause < -tolerance:
            raise AppError(
                f"{layout.path}: data record {record + 1} begins before the last one ends, so the "
                "events cannot be placed. Save each continuous stretch as a run."
            )
        if pause > tolerance:
            starts.append(record)
    per_record = clock.n_times // layout.n_records
    return replace(clock, starts=tuple((r * per_record, times[r] - times[0]) for r in starts))


def recording_clock(raw: mne.io.BaseRaw) -> Clock:
    """The clock of a run that MNE has opened, with the pauses that it leaves out."""
    clock, path = Clock(float(raw.info["sfreq"]), int(raw.n_times)), raw.filenames[0]
    if path and path.suffix.lower() in (".edf", ".bdf"):
        return _with_pauses(_read_layout(path), clock)
    return clock


def _all_annotations(layout: _Layout) -> list[Mark]:
    """MNE drops those that are later than the stored signal is long, as they are after a pause."""
    signals = [index for index, label in enumerate(layout.labels) if label in _ANNOTATIONS]
    lists = b"".join(record for signal in signals for record in layout.records_of(signal))
    return as_marks(private_mne.edf_annotations(lists))


def _biosemi_pauses(layout: _Layout) -> list[Mark]:
    """BioSemi raises a bit of its Status channel whenever saving starts again."""
    if layout.width != 3 or "Status" not in layout.labels:
        return []
    signal = layout.labels.index("Status")
    if layout.rescaled[signal]:
        return []
    octets = np.frombuffer(b"".join(layout.records_of(signal)), np.uint8)
    high = (octets[_NEW_EPOCH_BIT // 8 :: 3] & 1).astype(bool)
    rises = np.flatnonzero(high[1:] & ~high[:-1]) + 1
    period = layout.record_seconds / layout.counts[signal]
    return [Mark(float(sample * period), 0, "boundary") for sample in rises]


def open_edf(path: Path, notices: Notices) -> Opened:
    """Open the file at the rate of its fastest channel, triggers aside."""
    layout = _read_layout(path)
    raw, counts = _read(layout), layout.channel_counts
    names, sfreq = list(raw.ch_names), float(raw.info["sfreq"])
    per_record = round(sfreq * layout.record_seconds)
    opened = replace(
        from_raw(raw, (lambda: _read(layout)) if raw.preload else None),
        clock=_with_pauses(layout, Clock(sfreq, per_record * layout.n_records)),
        unscaled_units={as_utf8(n): unit for n, unit in private_mne.unscaled_units(raw).items()},
        recorded_filters={as_utf8(n): e for n, e in private_mne.recorded_filters(raw).items()},
    )
    if renamed := {name: as_utf8(name) for name in names if as_utf8(name) != name}:
        opened.info.rename_channels(renamed)

    # MNE takes a trigger channel's stored numbers for its codes, or cuts off their fractions.
    is_trigger = np.array(raw.get_channel_types()) == "stim"
    by_value = is_trigger & np.compress(~np.isin(layout.labels, _ANNOTATIONS), layout.rescaled)

    def bands() -> list[Band]:
        found = []
        for alike in equal_rows(np.column_stack([counts, by_value])):
            part = _read(layout, [names[row] for row in alike], as_bits=not by_value[alike[0]])
            found.append(Band.of(part, alike, Fraction(per_record, int(counts[alike[0]]))))
        return found

    if by_value.any() or (counts != per_record).any():
        opened = replace(opened, bands=bands)
    if (counts != per_record).any():
        opened = replace(opened, has_mixed_rates=True)
        others = listing(np.compress(counts != per_record, opened.info.ch_names))
        notices.add(
            "mixed-rates", f"Stored at another rate, and brought to {sfreq:g} Hz: {others}."
        )
    if n_pauses := len(opened.clock.starts) - 1:
        notices.add("edf-pauses", f"The recording has {n_pauses} pause(s), which onsets include.")
        return replace(opened, annotations=_all_annotations(layout))
    if pauses := _biosemi_pauses(layout):
        notices.add("biosemi-pauses", f"The Status channel marks {len(pauses)} pause(s) in saving.")
    return replace(opened, annotations=opened.annotations + pauses, has_coded_joins=bool(pauses))
