"""The methods text: a paragraph for each task, from what the sidecars say was done."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

from ..core.arrays import by_key
from ..formats.names import natural
from ..formats.text import is_placeholder
from ..notices import counted, in_prose, listing
from ..pipeline.method_words import has_final_kappa
from ..pipeline.steps import STEPS
from ..quality.diagnostics import REPAIRED
from ..quality.tallies import by_condition, run_figures
from ..quality.units import TYPE_NAMES, display_unit
from ..results.parts import FitRecord
from ..results.runs import Finished, by_participant, name_in_average, participant_of, task_title
from .page import read_diagnostics

_MOST_CONDITIONS = 16
REFERENCES = {
    "Jas et al. 2017": "Jas M, Engemann DA, Bekhti Y, Raimondo F, Gramfort A (2017). Autoreject: "
    "Automated artifact rejection for MEG and EEG data. NeuroImage 159:417-429. "
    "doi:10.1016/j.neuroimage.2017.06.030",
    "Gramfort et al. 2013": "Gramfort A, Luessi M, Larson E, et al. (2013). MEG and EEG data "
    "analysis with MNE-Python. Frontiers in Neuroscience 7:267. doi:10.3389/fnins.2013.00267",
    "Perrin et al. 1989": "Perrin F, Pernier J, Bertrand O, Echallier JF (1989). "
    "Spherical splines for "
    "scalp potential and current density mapping. Electroencephalography and Clinical "
    "Neurophysiology 72(2):184-187. doi:10.1016/0013-4694(89)90180-6",
    "Hämäläinen and Ilmoniemi 1994": "Hämäläinen MS, Ilmoniemi RJ (1994). Interpreting "
    "magnetic fields of "
    "the brain: minimum norm estimates. Medical & Biological Engineering & Computing 32(1):35-42. "
    "doi:10.1007/BF02512476",
    "Taulu and Kajola 2005": "Taulu S, Kajola M (2005). Presentation of electromagnetic "
    "multichannel data: The signal space separation method. Journal of Applied Physics 97:124905. "
    "doi:10.1063/1.1935742",
    "Taulu and Simola 2006": "Taulu S, Simola J (2006). Spatiotemporal signal space separation "
    "method for rejecting nearby interference in MEG measurements. Physics in Medicine and Biology "
    "51(7):1759-1768. doi:10.1088/0031-9155/51/7/008",
    "Berg and Scherg 1994": "Berg P, Scherg M (1994). A multiple source approach to the correction "
    "of eye artifacts. Electroencephalography and Clinical Neurophysiology 90(3):229-241. "
    "doi:10.1016/0013-4694(94)90094-9",
    "Ablin et al. 2018": "Ablin P, Cardoso JF, Gramfort A (2018). Faster independent component "
    "analysis by preconditioning with Hessian approximations. IEEE Transactions on Signal "
    "Processing 66(15):4040-4049. doi:10.1109/TSP.2018.2844203",
    "Pion-Tonachini et al. 2019": "Pion-Tonachini L, Kreutz-Delgado K, Makeig S (2019). ICLabel: "
    "An automated electroencephalographic independent component classifier, dataset, and website. "
    "NeuroImage 198:181-197. doi:10.1016/j.neuroimage.2019.05.026",
    "Luck et al. 2021": "Luck SJ, Stewart AX, Simmons AM, Rhemtulla M (2021). Standardized "
    "measurement error: A universal metric of data quality for averaged event-related potentials. "
    "Psychophysiology 58(6):e13793. doi:10.1111/psyp.13793",
}


def _run_sentences(run: Finished) -> list[str]:
    """The sentences on a run, in the order of its steps. The last names the software."""
    sentences = [text for step in STEPS for text in step.sentences(run)]
    software = (
        f"bids_autoreject {run.versions['bids_autoreject']} and MNE-Python {run.versions['mne']}"
    )
    return [*sentences, f"Processing used {software} (Gramfort et al. 2013)."]


@dataclass(frozen=True)
class Methods:
    """Paragraphs, by the tasks that each is about."""

    paragraphs: Mapping[str, str]

    @property
    def references(self) -> list[str]:
        """The works that the paragraphs cite."""
        text = " ".join(self.paragraphs.values())
        return [reference for key, reference in REFERENCES.items() if key in text]


def _which(some: Sequence[Finished], everything: Sequence[Finished]) -> str:
    """Name some runs by their participants, or else their sessions, or else one by one."""
    labels = {run.label for run in some}
    names: list[Callable[[Finished], str]] = [participant_of, name_in_average]
    for name in names:
        distinct = dict.fromkeys(map(name, some))
        if all(run.label in labels for run in everything if name(run) in distinct):
            whom = "participants" if name is participant_of else "sessions"
            share = f"{len(distinct)} of the {len(set(map(name, everything)))} {whom}"
            return share if len(distinct) > 6 else f"{share}: {listing(distinct, 6)}"
    return f"{len(some)} of the {len(everything)} runs"


def _shared_steps(runs: Sequence[Finished]) -> tuple[list[str], list[str]]:
    """One account of all the runs, in which a step that only some had says which.

    The sentences on the software come apart, as they end the paragraph.
    """
    having: dict[str, list[Finished]] = {}
    order: list[str] = []
    software: set[str] = set()
    for run in runs:
        position, sentences = len(order), _run_sentences(run)
        software.add(sentences[-1])
        for sentence in reversed(sentences):  # a new one goes just ahead of the one after it
            if sentence not in having:
                order.insert(position, sentence)
            having.setdefault(sentence, []).append(run)
            position = order.index(sentence)
    body, ending = list[str](), list[str]()
    for text in order:
        is_shared = len(having[text]) == len(runs)
        worded = text if is_shared else f"{text[:-1]} ({_which(having[text], runs)})."
        (ending if text in software else body).append(worded)
    return body, ending


def noun_of(run: Finished) -> str:
    """What its epochs are called."""
    return "window" if run.processing.has_windows else "trial"


def _fitted_value(run: Finished, kind: str, fit: FitRecord) -> str | None:
    """The fitted value that decided on the trials, if it is one that can be given."""
    if fit.threshold is not None:
        unit, scale = display_unit(kind)
        return f"{fit.threshold * scale:.4g} {unit}"
    if not has_final_kappa(run, fit):
        return None
    return f"ρ = {fit.n_interpolate}, κ = {fit.kappa}" if fit.repairable else f"κ = {fit.kappa}"


def removed_components(runs: Sequence[Finished]) -> list[str]:
    """The sentence on how many of ICA's components went, if there was an ICA."""
    fits = {(name_in_average(run), repr(run.ica)): run.ica for run in runs if run.ica}.values()
    if not fits:
        return []
    counts, totals = [len(fit.removed) for fit in fits], [fit.components for fit in fits]
    removed, of = mean_and_range(counts, int(len(fits) > 1)), mean_and_range(totals)
    return [f"Of {of} independent components, {removed} were removed."]


def mean_and_range(values: Sequence[float], digits: int = 0) -> str:
    """The mean of several people's figures with their range, or the figure of one."""
    mean, least, most = (
        f"{value:.{digits}f}" for value in (fmean(values), min(values), max(values))
    )
    return mean if len(values) == 1 else f"a mean of {mean} (range {least} to {most})"


def _interpolated(runs: Sequence[Finished], kind: str) -> tuple[float, int] | None:
    """The channels repaired in the mean kept trial, and those repaired in most trials of a run."""
    counts, throughout = [], set[str]()
    for run in (run for run in runs if kind in run.fits):
        arrays = read_diagnostics(run, f"{kind}/cells", f"{kind}/names", "status")
        repaired = arrays[f"{kind}/cells"][arrays["status"] != "rejected"] == REPAIRED
        counts += repaired.sum(axis=1).tolist()
        throughout.update(arrays[f"{kind}/names"][repaired.sum(axis=0) > len(repaired) / 2])
    return (fmean(counts), len(throughout)) if counts else None


def interpolations(runs: Sequence[Finished]) -> Iterator[str]:
    """A sentence for each channel type on how many of its channels were interpolated."""
    if any(is_placeholder(run.file("_diagnostics.npz")) for run in runs):
        return
    runs = [run for run in runs if not run.options.mark_only]
    for kind in dict.fromkeys(kind for run in runs for kind in run.fits):
        found = (_interpolated(person_runs, kind) for person_runs in by_participant(runs).values())
        each, most = zip(*([pair for pair in found if pair] or [(0, 0)]), strict=True)
        sizes = {run.summary.channel_types[kind].channels or 0 for run in runs if kind in run.fits}
        size = f"{min(sizes)} to {max(sizes)}" if len(sizes) > 1 else min(sizes)
        of, noun = f"{size} {TYPE_NAMES[kind].removesuffix('s')} channels", noun_of(runs[0])
        if any(each):
            yield (
                f"Of {of}, {mean_and_range(each, 1)} were interpolated per kept {noun}, and "
                f"{mean_and_range(most, int(len(most) > 1))} in most {noun}s of a run."
            )
        else:
            yield f"None of the {of} was interpolated."


def kept_by_condition(counts: Sequence[Mapping[str, int]], noun: str) -> Iterator[str]:
    """The sentence on the epochs left in each condition, from each participant's ``counts``."""
    by_name = by_key(pair for person_counts in counts for pair in person_counts.items())
    if len(by_name) > _MOST_CONDITIONS:
        every = [count for person_counts in counts for count in person_counts.values()]
        yield f"The {len(by_name)} conditions each kept {mean_and_range(every)} {noun}s."
    elif len(by_name) > 1:
        parts = (
            f"{name}, {mean_and_range(by_name[name])}" for name in sorted(by_name, key=natural)
        )
        yield f"The {noun}s left in each condition were: {'; '.join(parts)}."


def _outcome(runs: Sequence[Finished]) -> list[str]:
    values: dict[str, dict[str, None]] = {}
    for run in runs:
        for kind, fit in run.fits.items():
            if value := _fitted_value(run, kind, fit):
                values.setdefault(kind, {})[value] = None
    fitted = "; ".join(
        f"{' or '.join(found)} for {TYPE_NAMES[kind]}" for kind, found in values.items()
    )
    counts, noun = run_figures(runs), noun_of(runs[0])
    kept = [
        f"{count} had {what}"
        for count, what in (
            (counts["n_good"], "no bad channel"),
            (counts["n_repaired"], "one or more bad channels, all of which were interpolated"),
            (counts["n_flagged"], "a bad channel that was left as recorded"),
        )
        if count
    ]
    lost = f"{counts['n_rejected']} ({1 - counts['retention']:.1%})"
    verb = "was" if counts["n_rejected"] == 1 else "were"
    sentences = [f"The fitted values were {fitted}."] if fitted else []
    sentences += removed_components(runs)
    sentences.append(f"Of {counted(counts['n_trials'], noun)}, {lost} {verb} rejected.")
    if kept:
        sentences.append(f"Of the {counts['n_kept']} that were kept, {'; '.join(kept)}.")
    conditions = {name: figures["n_kept"] for name, figures in by_condition(runs).items()}
    return [*sentences, *kept_by_condition([conditions], noun), *interpolations(runs)]


def methods(runs: Sequence[Finished], results: Callable[[list[Finished]], list[str]]) -> Methods:
    """``results`` gives the sentences on how a task's runs came out. Like paragraphs are joined."""
    tasks = by_key((task_title(run, "ses"), run) for run in runs)
    titles: dict[str, list[str]] = {}
    for title in sorted(tasks, key=natural):
        sentences, software = _shared_steps(task_runs := tasks[title])
        if n_manual := sum(len(run.corrections) for run in task_runs):
            verb = "was" if n_manual == 1 else "were"
            sentences.append(
                f"After inspection, {counted(n_manual, 'decision')} {verb} corrected manually."
            )
        titles.setdefault(" ".join([*sentences, *results(task_runs), *software]), []).append(title)
    return Methods({in_prose(task_titles): text for text, task_titles in titles.items()})


def participant_methods(runs: Sequence[Finished], *, fitted: bool = True) -> Methods:
    """The methods text, with the ``fitted`` values and counts of trials, or for anybody."""
    return methods(runs, _outcome if fitted else lambda _: [])


def citation(text: Methods) -> str:
    """CITATION.md."""

    def plain(words: str) -> str:
        return re.sub(r"([<>\[\]*`\\])", r"\\\1", words)

    parts = [
        f"## {plain(title)}\n\n{plain(paragraph)}" for title, paragraph in text.paragraphs.items()
    ]
    references = "\n".join(f"- {reference}" for reference in text.references)
    return "\n\n".join(["# Methods", *parts, "## References", references]) + "\n"
