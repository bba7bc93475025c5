"""What every reader returns, and the two ways in which reading fails."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Literal

import mne
import numpy as np

from ... import private_mne, shortcuts
from ...core.arrays import Floats, Ints, Singles
from ...errors import AppError, describe
from ...formats.text import composed
from .timeline import Clock, Mark

MAX_CHANNELS = 20_000


@dataclass(frozen=True)
class Band:
    """The channels that a file stores at one rate. Few formats can have several."""

    rows: Ints
    """The indices of the band's channels among all channels."""
    sfreq: float
    n_times: int
    read: Callable[[Ints | None, int, int], Floats]
    """Takes some of these channels (None for all), a start and a stop; gives SI units."""
    step: Fraction = Fraction(1)
    """How many of the recording's samples one of theirs lasts."""
    access: Literal["parallel", "in turn", "whole"] = "in turn"
    """Whether blocks can be read by several threads, by one, or only at the price of the whole."""
    stored: tuple[Callable[[int, int], Singles], Floats] | None = None
    """A reader of blocks in half the bytes, and the factors that make them SI units."""

    @classmethod
    def of(cls, raw: mne.io.BaseRaw, rows: Ints, step: Fraction = Fraction(1)) -> "Band":
        """The channels that MNE reads."""
        band = cls(rows, float(raw.info["sfreq"]), int(raw.n_times), raw.get_data, step)
        if is_sequential(raw):
            return replace(band, access="whole")
        return replace(band, access="parallel", stored=shortcuts.stored_numbers(raw))


def is_sequential(raw: mne.io.BaseRaw) -> bool:
    """Whether MNE must read all that lies before a block to get to it."""
    return not raw.preload and any(Path(name).suffix == ".gz" for name in raw.filenames)


@dataclass(frozen=True)
class Stored:
    """Epochs that a file holds as such; they are read as if laid end to end."""

    n_times: int
    tmin: float
    conditions: list[str]


@dataclass(frozen=True)
class Opened:
    """A recording's header, and the way to its signal. It holds no samples."""

    info: mne.Info
    clock: Clock
    bands: Callable[[], list[Band]]
    annotations: list[Mark] = field(default_factory=list)
    first_samp: int = 0
    stored: Stored | None = None
    copies_held: float = 0
    """How much a reader that loads the whole file holds, against the signal in double precision."""
    unscaled_units: dict[str, str] = field(default_factory=dict)
    """The channels whose unit MNE did not know, with that unit."""
    customary_volts: float | None = None
    """What MNE took such a unit for, where a format stores none. Elsewhere it took it for 1 V."""
    recorded_filters: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Each channel's high-pass and low-pass, or NaN, where the format has them by channel."""
    has_mixed_rates: bool = False
    has_coded_joins: bool = False
    """Whether the file marks joins by a code that MNE does not take for one."""


def as_marks(annotations: mne.Annotations, first_time: float = 0) -> list[Mark]:
    """MNE's annotations, in seconds from the first sample."""
    columns = annotations.onset, annotations.duration, annotations.description, annotations.ch_names
    return [
        Mark(float(onset - first_time), float(duration), composed(str(name)), tuple(channels))
        for onset, duration, name, channels in zip(*columns, strict=True)
    ]


def as_utf8(label: str) -> str:
    """Text that was read as Latin-1, as today's recorders mean it."""
    try:
        return label.encode("latin-1").decode()
    except UnicodeError:
        return label


def one_band(raw: mne.io.BaseRaw) -> list[Band]:
    """A recording whose channels share a rate."""
    return [Band.of(raw, np.arange(len(raw.ch_names)))]


def _header(info: mne.Info) -> mne.Info:
    """A copy without the head points that stand for missing coordinates, which no fit can use."""
    info = info.copy()
    if info["dig"]:
        private_mne.update_info(info, dig=[p for p in info["dig"] if np.isfinite(p["r"]).all()])
    return info


def from_raw(raw: mne.io.BaseRaw, reread: Callable[[], mne.io.BaseRaw] | None = None) -> Opened:
    """Describe ``raw``. If it keeps its samples in memory, ``reread`` lets it go until needed."""
    held = [] if reread else one_band(raw)

    def bands() -> list[Band]:
        # Two threads would each load the file.
        return [replace(band, access="in turn") for band in one_band(reread())] if reread else held

    return Opened(
        info=_header(raw.info),
        clock=Clock(float(raw.info["sfreq"]), int(raw.n_times)),
        bands=bands,
        annotations=as_marks(raw.annotations, raw.first_time),
        first_samp=int(raw.first_samp),
        copies_held=float(reread is not None or is_sequential(raw)),
    )


def from_epochs(read: Callable[[], mne.BaseEpochs]) -> Opened:
    """Describe a file of epochs."""

    def end_to_end() -> list[Band]:
        epochs = read()
        signal = np.concatenate(epochs.get_data(copy=False), axis=-1)
        return one_band(mne.io.RawArray(signal, epochs.info))

    epochs = read()
    names = {code: composed(name) for name, code in epochs.event_id.items()}
    stored = Stored(len(epochs.times), epochs.tmin, [names[code] for code in epochs.events[:, 2]])
    clock = Clock(float(epochs.info["sfreq"]), stored.n_times * len(stored.conditions))
    return Opened(_header(epochs.info), clock, end_to_end, stored=stored, copies_held=2)


@contextmanager
def quiet_mne() -> Iterator[None]:
    """Silence MNE. What its messages would say is checked in the file, and becomes a notice."""
    logger = logging.getLogger("mne")
    mute = logging.Filter("nothing")
    logger.addFilter(mute)
    try:
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("warning"):
            yield
    finally:
        logger.removeFilter(mute)


def damaged(path: Path, cause: str) -> AppError:
    """The error for a file whose own structure shows that it is not whole."""
    return AppError(f"{path} is damaged: {cause.rstrip('.')}. Restore it or download it again.")


def check_channel_count(path: Path, count: int, most: float = np.inf) -> None:
    """Refuse a header's claim before memory is set aside for it. A file has room for ``most``."""
    if not 0 < count <= most:
        raise damaged(path, f"its header claims {count:,} channels, which the file cannot hold")
    if count > MAX_CHANNELS:
        raise AppError(
            f"{path} claims {count:,} channels, over the limit of {MAX_CHANNELS:,}. If that is "
            "right, split it."
        )


def unsupported(path: Path, feature: str) -> AppError:
    """The error for a sound file of a kind that cannot be read correctly."""
    return AppError(
        f"{path}: {feature} is not supported. Convert it to EDF, BDF, binary BrainVision, EEGLAB "
        "or FIF."
    )


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a reader's failure into an error that names the file. The file may well be sound."""
    try:
        with quiet_mne():
            yield
    except (AppError, MemoryError):
        raise
    except PermissionError as error:
        raise AppError(f"{error.filename} may not be read. Give this user read access.") from error
    except Exception as error:  # readers fail on unexpected bytes in every way that Python offers
        raise AppError(
            f"{path} cannot be read ({describe(error)}). If other software opens it, convert it "
            "to EDF, BDF, BrainVision, EEGLAB or FIF; if not, restore it."
        ) from error
