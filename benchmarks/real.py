"""The comparison on real artifacts. Only the probes that measure lost signal are simulated."""

import warnings

import meegkit.asr
import mne
import numpy as np
from joblib import Parallel, delayed
from mne_icalabel import label_components

from bids_autoreject import remove_eye_artifacts

from .competitors import METHODS, PEER
from .recordings import TEN_TWENTY, eegbci, erp, visual_uci
from .tools import table
from .worth import contrast_snr, worth

_SEED = 20_000
CONTRASTS = {
    "P300, 16 channels": ["p300-invaders/sub-01"],
    "P300, 4 dry channels": [
        f"erp-muse/sub-0{person}/ses-{session}"
        for person, count in ((1, 3), (2, 2), (3, 3), (5, 1))
        for session in range(1, count + 1)
    ],
    "N170, 4 dry channels": [f"erp-muse/sub-{s}" for s in ("11/ses-1", "12/ses-1", "13/ses-2")],
}


def _icalabel(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Remove what ICLabel is 80% sure is eyes or muscle, and keep the recorded reference."""
    averaged = epochs.copy().set_eeg_reference()
    options = {"method": "picard", "fit_params": {"ortho": False, "extended": True}}
    ica = mne.preprocessing.ICA(min(len(epochs.ch_names) - 1, 30), random_state=0, **options)
    ica.fit(averaged.copy().filter(1, None, method="iir"))
    found = label_components(averaged, ica, "iclabel")
    bad = np.isin(found["labels"], ["eye blink", "muscle artifact"]) & (found["y_pred_proba"] > 0.8)
    data = epochs.get_data()
    if bad.any():
        sources = ica.get_sources(averaged).get_data()
        # The mixing of all the sources into the data as recorded, and not as re-referenced.
        mixing = np.linalg.lstsq(np.hstack(sources).T, np.hstack(data).T)[0].T
        data -= mixing[:, bad] @ sources[:, bad]
    cleaned = mne.EpochsArray(data, epochs.info, tmin=epochs.tmin)
    return cleaned.apply_baseline() if epochs.tmin < 0 else cleaned


def _asr(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """At a cutoff of 20, on trials without their offsets."""
    data = epochs.get_data() * 1e6
    offsets = data.mean(axis=2, keepdims=True)
    asr = meegkit.asr.ASR(sfreq=epochs.info["sfreq"], cutoff=20)
    asr.fit(np.hstack(data - offsets))
    data = (asr.transform(data - offsets).real + offsets) / 1e6
    cleaned = mne.EpochsArray(data, epochs.info, tmin=epochs.tmin)
    return cleaned.apply_baseline() if epochs.tmin < 0 else cleaned


COMPARED = {
    "no cleaning": lambda epochs: epochs,
    PEER: METHODS[PEER],
    "ICA with ICLabel, then the package": lambda epochs: METHODS[PEER](_icalabel(epochs)),
    "ASR": _asr,
    "local": METHODS["local"],
    "refined": METHODS["refined"],
    "eyes removed, local": lambda epochs: METHODS["local"](remove_eye_artifacts(epochs)),
    "eyes removed, refined": lambda epochs: METHODS["refined"](remove_eye_artifacts(epochs)),
}


def _score(epochs: mne.BaseEpochs, *, probes: bool) -> list:
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    if probes:
        return [list(worth(epochs, clean, _SEED).values()) for clean in COMPARED.values()]
    return [contrast_snr(epochs, clean) for clean in COMPARED.values()]


def _scores(groups: dict[str, list[mne.BaseEpochs]], *, probes: bool) -> dict[str, np.ndarray]:
    """By group, an array (recordings, methods, ...)."""
    jobs = [delayed(_score)(epochs, probes=probes) for own in groups.values() for epochs in own]
    results = iter(Parallel(n_jobs=2, verbose=5, max_nbytes=None)(jobs))
    return {name: np.array([next(results) for _ in own]) for name, own in groups.items()}


def real_sections() -> dict[str, str]:
    """The tables, by title."""
    people = [eegbci("001"), eegbci("015")]
    probed = {
        "motor, 64 channels": people,
        "motor, 19 channels": [epochs.copy().pick(TEN_TWENTY) for epochs in people],
        "visual, 61 channels": visual_uci(),
    }
    worths = _scores(probed, probes=True)
    rows = [
        [
            method,
            *(
                f"{np.exp(np.log(own[:, i, 0]).mean()):.2f} ({own[:, i, 1].min():.2f})"
                for own in worths.values()
            ),
            f"{worths['motor, 64 channels'][:, i, 2].mean():.0%}",
        ]
        for i, method in enumerate(COMPARED)
    ]
    contrasts = _scores({k: list(map(erp, own)) for k, own in CONTRASTS.items()}, probes=False)
    means = [
        [method, *(f"{own[:, i].mean():.2f}" for own in contrasts.values())]
        for i, method in enumerate(COMPARED)
    ]
    return {
        "Real artifacts: worth (least gain)": table(["Method", *worths, "Blinks left"], rows),
        "Real artifacts: mean contrast SNR": table(["Method", *contrasts], means),
    }
