"""A continuous MEG run with eyes and a heart: simulated fields, and real time courses.

No real MEG recording of useful length is among the test data. The eyes and the heart are current
dipoles outside the brain. The blinks are those of eegbci, and the heartbeats those of eegmat.
"""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
from scipy.signal import find_peaks, lfilter

from bids_autoreject.private_mne import coil_points, samples

from .recordings import data_folder, lead_field, neuromag_info
from .tools import command, quietly, table

_EYES = np.array([[-0.032, 0.075, -0.005], [0.032, 0.075, -0.005]])
_HEART = np.array([-0.03, 0.04, -0.28])


def current_field(info: mne.Info, place: np.ndarray) -> np.ndarray:
    """The field (channels, 3) of unit currents along each axis, by Biot and Savart."""
    points, normals, weights, starts = coil_points(info, np.arange(info["nchan"]))
    away = points - place
    each = np.cross(away, normals) * (weights / np.linalg.norm(away, axis=1) ** 3)[:, None]
    return 1e-7 * np.add.reduceat(each, starts)


def _real(pattern: str, names: list[str], sfreq: float, n_times: int) -> mne.io.BaseRaw:
    parts = [
        mne.io.read_raw_edf(p, include=names, preload=True)
        for p in sorted(data_folder().glob(pattern))[:3]
    ]
    raw = mne.concatenate_raws(parts).set_annotations(None).resample(sfreq)
    return mne.io.RawArray(
        np.tile(raw.get_data(), 1 + n_times // raw.n_times)[:, :n_times], raw.info
    )


def blink_course(sfreq: float, n_times: int) -> np.ndarray:
    """Real blinks with a usual height of 1, and nothing between them."""
    raw = _real("eegbci/sub-001/eeg/*_eeg.edf", ["Fp1", "Fp2", "Cz"], sfreq, n_times).filter(
        0.3, 12
    )
    fp1, fp2, cz = raw.get_data(["Fp1", "Fp2", "Cz"])
    course, window = (fp1 + fp2) / 2 - cz, np.zeros(n_times)
    peaks = find_peaks(course, height=2e-4, distance=0.4 * sfreq)[0]
    window[peaks] = 1
    taper = np.minimum(3 * np.hanning(round(0.7 * sfreq)), 1)
    return course * np.convolve(window, taper, "same").clip(0, 1) / np.median(course[peaks])


def ecg_course(sfreq: float, n_times: int) -> np.ndarray:
    """A real ECG, whose R peaks are about 1."""
    raw = _real("eegmat/sub-00/eeg/*_eeg.edf", ["ECG ECG"], sfreq, n_times)
    course = mne.filter.filter_data(raw.get_data("ECG ECG")[0], sfreq, 0.7, 40)
    return course / np.quantile(np.abs(course), 0.995)


def add_body(raw: mne.io.BaseRaw) -> None:
    """Give a run's MEG blinks and heartbeats, in place, of 15 and 8 times its usual size."""
    picks, data = mne.pick_types(raw.info, meg=True), samples(raw)
    info, sfreq = mne.pick_info(raw.info, picks), raw.info["sfreq"]
    lids = sum(current_field(info, eye) for eye in _EYES) @ [0, 0.4, 1]
    heart = current_field(info, _HEART) @ [-0.6, 0.3, -0.7]
    for field, course, times in ((lids, blink_course, 15), (heart, ecg_course, 8)):
        wave = times * data[picks[2::3], :10_000].std() * course(sfreq, raw.n_times)
        for pick, size in zip(picks, field / np.abs(field[2::3]).max(), strict=True):
            data[pick] += size * wave


@dataclass(frozen=True)
class Body:
    """The parts (channels, times) of a run, apart."""

    info: mne.Info
    onsets: np.ndarray
    background: np.ndarray
    response: np.ndarray
    blinks: np.ndarray
    heart: np.ndarray

    def raw(self, *parts: str) -> mne.io.BaseRaw:
        """The sum of those parts, or of all."""
        names = parts or ("background", "response", "blinks", "heart")
        return mne.io.RawArray(sum(getattr(self, name) for name in names), self.info.copy())


def meg_with_body(
    seconds: int = 180, seed: int = 0, sfreq: float = 200, heart: float = 1, noise: float = 1
) -> Body:
    """On Neuromag sensors, with a trial about every second. ``heart`` is its peak in pT.

    ``noise`` scales the sensors' own.
    """
    rng, info, n_times = np.random.default_rng(seed), neuromag_info(sfreq), round(seconds * sfreq)
    is_mag = np.array(info.get_channel_types()) == "mag"
    gain, times = lead_field(info, rng), np.arange(n_times) / sfreq
    sources = lfilter([1], [1, -0.9], rng.normal(size=(gain.shape[1], n_times)))
    background = gain @ sources
    background *= 2e-13 / np.median(background[is_mag].std(axis=1))
    background += (
        noise * np.where(is_mag, 3e-14, 6e-13)[:, None] * rng.normal(size=background.shape)
    )
    onsets = np.arange(2, seconds - 2) + rng.uniform(0, 0.3, seconds - 4)
    wave = sum(np.exp(-0.5 * ((times - onset - 0.15) / 0.03) ** 2) for onset in onsets)

    def sized(signal: np.ndarray, tesla: float) -> np.ndarray:
        return signal * tesla / np.abs(signal[is_mag]).max()

    lids = sum(current_field(info, eye) for eye in _EYES) @ [0, 0.4, 1]
    ecg = ecg_course(sfreq, n_times)
    slope = np.gradient(ecg)  # so that the heart's axis turns during a beat
    moment = np.outer([-0.6, 0.3, -0.7], ecg) + np.outer([0.2, 0.3, 0], slope / np.abs(slope).max())
    return Body(
        info,
        onsets,
        background,
        np.outer(sized(gain[:, :4].sum(axis=1), 3e-13), wave),
        np.outer(sized(lids, 3e-12), blink_course(sfreq, n_times)),
        sized(current_field(info, _HEART) @ moment, heart * 1e-12),
    )


def shares_left(body: Body) -> dict[str, np.ndarray]:
    """By type: how much of the response, the blinks and the heart is in the command's result."""
    samples = np.round(body.onsets * body.info["sfreq"]).astype(int)
    events = np.column_stack([samples, 0 * samples, 1 + 0 * samples])
    names = "response", "blinks", "heart", "background"
    parts = [mne.Epochs(body.raw(name).filter(0.1, 40), events, preload=True) for name in names]
    with TemporaryDirectory() as scratch:
        bids, out = Path(scratch, "bids"), Path(scratch, "out")
        (folder := bids / "sub-1/meg").mkdir(parents=True)
        body.raw().save(folder / "sub-1_task-x_meg.fif")
        rows = "".join(f"{onset}\tevent\n" for onset in body.onsets)
        (folder / "sub-1_task-x_events.tsv").write_text(f"onset\ttrial_type\n{rows}")
        options = (
            "--skip-bids-validation --mark-only --eye-artifacts remove --heart-artifacts remove"
        )
        quietly(command(bids, out, "participant", *options.split()))
        cleaned = mne.read_epochs(next(out.rglob("*_epo.fif")))
    shares = {}
    for kind in ("mag", "grad"):
        columns = np.array([part.get_data(kind).ravel() for part in parts]).T
        shares[kind] = np.linalg.lstsq(columns, cleaned.get_data(kind).ravel())[0][:3]
    return shares


def meg_section() -> str:
    """The table of docs/validation.md."""
    rows = []
    for seed, heart in enumerate((0.4, 1, 3), 20_000):
        for kind, shares in shares_left(meg_with_body(seed=seed, heart=heart)).items():
            rows.append([f"{heart} pT", kind, *(f"{share:.0%}" for share in shares)])
    return table(
        ["Heart's peak", "Sensors", "Response kept", "Blinks left", "Heartbeats left"], rows
    )
