"""The sections of a run's record. Each field is a key of the sidecar, so its name must stay.

docs/outputs.md describes them for users.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

Tally = Mapping[str, int]
"""The number of trials of each status."""


@dataclass(frozen=True)
class Origin:
    """The recording that a result or a failure is of."""

    label: str
    entities: Mapping[str, str]
    datatype: str
    file: str
    """The path from the top of the dataset."""


@dataclass(frozen=True)
class SourceFiles:
    """The dataset's files that a run is made from, by their paths from its top.

    None stands for a file whose content is not fetched.
    """

    signal: Mapping[str, Sequence[int] | None]
    """Each file's size, and when it last changed in milliseconds, or a part of its annex key."""
    sidecars: Mapping[str, str | None]
    """Each file's checksum."""


@dataclass(frozen=True)
class PresetChoice:
    """The value that ``auto`` gave an option, whether or not the user overruled it."""

    value: Any
    why: str
    """The reason, which follows "because"."""


@dataclass(frozen=True)
class Processing:
    """What the options came to for a run."""

    has_plain_keys: ClassVar[bool] = True

    cut: str
    """``events``, ``stored``, ``blocks`` or ``windows``."""
    l_freq: float | None
    h_freq: float | None
    detect_l_freq: float | None
    baseline: Sequence[float | None] | None
    """The start and the end, with None for an edge of the epoch."""
    tmin: float
    tmax: float
    sfreq: float
    event_column: str | None
    positions: str

    @property
    def has_windows(self) -> bool:
        """Whether the epochs are consecutive windows, and not trials."""
        return self.cut not in ("events", "stored")

    @property
    def seconds(self) -> float:
        """The length of an epoch."""
        return self.tmax - self.tmin + 1 / self.sfreq


@dataclass(frozen=True)
class Facts:
    """What only the loading of a run shows."""

    line_noise_removed: bool
    reference_regressed: bool
    projectors_applied: bool
    implausible_scale: bool
    average_projector: bool = False
    """Whether the EEG has a projector for the average reference. Formats 1 to 3 do not say."""
    confined_to_sss: bool = False
    """Whether changed MEG trials were projected back onto the subspace of SSS."""
    recorded_rate: float | None = None
    """The recording's sampling rate in Hz. Formats 1 to 3 do not say."""


@dataclass(frozen=True)
class DesignRecord:
    """How a run's task was read."""

    kind: str
    why: str
    source: str | None
    column: str | None
    onset_unit: str | None
    levels: Mapping[str, str] = field(default_factory=dict)
    """What events.json says that the run's conditions mean."""


@dataclass(frozen=True)
class MaxwellRecord:
    """How a run was Maxwell-filtered."""

    method: str
    bad_channels: Sequence[str]
    calibration: str | None
    crosstalk: str | None
    frame: str
    origin: Sequence[float]
    head_position_of: str | None
    rank: int


@dataclass(frozen=True)
class Removal:
    """The fields of the eyes, or of the heart, that were subtracted from one channel type."""

    removed_components: Sequence[Mapping[str, float | None]]
    component_kinds: Sequence[str]
    rank_lost: int


@dataclass(frozen=True)
class EyesRecord(Removal):
    """What was found of the eyes in a run, and removed."""

    blink_trials: int
    eog_channels: Sequence[str]


@dataclass(frozen=True)
class HeartRecord(Removal):
    """What was found of the heart in a run, and removed."""

    beats: int
    ecg_channel: str | None


@dataclass(frozen=True)
class IcaComponent:
    """A removed component: its index in the saved ICA, and what ICLabel took it for."""

    index: int
    label: str
    probability: float


@dataclass(frozen=True)
class IcaRecord:
    """The ICA of the EEG that a run was pooled in."""

    components: int
    seconds: float
    """How much signal it was fitted on."""
    removed: Sequence[IcaComponent]
    rank_lost: int


@dataclass(frozen=True)
class RepairQuality:
    """How much bad neighbours raised the predicted error of the repairs."""

    median_growth: float | None
    largest_growth: float | None
    poorly_repaired_trials: int
    clustered_channels: Sequence[str]


@dataclass(frozen=True)
class FitRecord:
    """What was fitted for one channel type. The global method has a threshold and no grid."""

    runs: Sequence[str]
    trials: int
    repairable: bool
    threshold: float | None = None
    consensus: float | None = None
    n_interpolate: int | None = None
    kappa: int | None = None
    consensus_grid: Sequence[float] | None = None
    n_interpolate_grid: Sequence[int] | None = None
    loss: Sequence[Sequence[float | None]] | None = None
    folds: int | None = None
    gross_factor: float | None = None
    ridge: float | None = None
    residual_factor: float | None = None
    power_limit: float | None = None
    predicted_repair_error: RepairQuality | None = None


@dataclass(frozen=True)
class ManualDecision:
    """A correction that was applied to a trial, a channel or a cell."""

    has_plain_keys: ClassVar[bool] = True

    trial: int | None
    channel: str | None
    decision: str


@dataclass(frozen=True)
class TypeSummary:
    """How the channels of one type fared. A type that was not fitted has only verdicts."""

    verdicts: Mapping[str, str] = field(default_factory=dict)
    """The verdict of each channel that is not good."""
    channels: int | None = None
    examined: int | None = None
    median_threshold: float | None = None
    bad_cells: float | None = None

    @property
    def bad_channels(self) -> set[str]:
        """The channels that are noisy, flat or marked bad."""
        return {name for name, verdict in self.verdicts.items() if verdict != "unplaced"}


@dataclass(frozen=True)
class Precision:
    """The pointwise standard error of one condition's average, before and after cleaning."""

    trials_before: int
    sme_before: float | None
    trials_after: int
    sme_after: float | None
    sme_median: float | None
    """The error of the median channel after cleaning."""


@dataclass(frozen=True)
class Summary:
    """The counts that the verdict and the group level need."""

    trials: Tally
    conditions: Mapping[str, Tally]
    channel_types: Mapping[str, TypeSummary]
    precision: Mapping[str, Mapping[str, Precision]]
    """The errors by channel type and condition.

    Results of format 1 and of --mark-only have none.
    """
    bridged: Sequence[Sequence[str]] | None = None
    """Pairs of electrodes; None if they were not looked for."""
    marked: int | None = None
    """The trials that were lost to the dataset's own marks. Releases before format 4 lack it."""
