"""The stage report: sub-<label>.html."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..averaging.averages import Averages
from ..averaging.stored import averages_of
from ..core.arrays import by_key
from ..dataset.signal.opened import quiet_mne
from ..derivatives.folder import source_folder
from ..derivatives.saved_epochs import trial_onsets
from ..derivatives.staging import Stage
from ..derivatives.store import Store
from ..formats.names import natural
from ..formats.shell import command_line
from ..formats.text import is_downloaded, is_placeholder
from ..formats.versions import FORMAT_VERSION
from ..notices import gist, listing
from ..quality.diagnostics import REPAIRED
from ..quality.tallies import by_condition, run_figures
from ..quality.task_verdicts import task_verdicts
from ..results.names import FOR_PAGES
from ..results.runs import Finished, families, participant_of, task_title
from .averages import contrasts_view
from .colours import condition_colours
from .design import design_view
from .methods import citation, noun_of, participant_methods
from .page import read_diagnostics, render, script_safe
from .results import Results
from .verdicts import limits_in_words
from .views import build_views, family_key, marked_channels
from .worth import worth_tables

_CONTRASTS = b'<script type="application/json" id="contrast-data">'
_SCORES = b'<script type="application/json" id="score-data">'
_LAST_ELEMENT, _PAGE_END = b"<!-- end of the scores -->", 100


def _repaired_throughout(runs: Sequence[Finished]) -> tuple[list[str], int]:
    """The channels that are repaired in most of a run, and the trials with no other repair."""
    channels, n_trials = set[str](), 0
    for run in runs:
        arrays = read_diagnostics(run, "/names", "/cells", "status")
        names = np.concatenate([arrays[f"{kind}/names"] for kind in run.fits])
        repaired = np.hstack([arrays[f"{kind}/cells"] for kind in run.fits]) == REPAIRED
        throughout = repaired.sum(axis=0) > max((arrays["status"] != "rejected").sum(), 4) / 2
        has_others = repaired[:, ~throughout].any(axis=1)
        channels.update(names[throughout].tolist())
        n_trials += int(((arrays["status"] == "repaired") & ~has_others).sum())
    return sorted(channels, key=natural), n_trials


def _short(run: Finished) -> str:
    return run.label.partition("_")[2].rpartition("_")[0]


def _where(runs: Sequence[Finished], everything: Sequence[Finished]) -> str:
    """Name some of a participant's runs briefly."""
    if len(runs) == len(everything):
        return "all runs" if len(runs) > 1 else _short(runs[0])
    families = by_key((task_title(run), run.number or "") for run in runs)
    alone = len({task_title(run) for run in everything}) == 1
    return "; ".join(
        " ".join(filter(None, ["" if alone else title, f"run {listing(n, 30)}" * any(n)]))
        for title, n in families.items()
    )


def _notices(runs: list[Finished]) -> list[dict[str, Any]]:
    """Each kind of notice once. Those that say it with other figures are its ``others``."""
    found = by_key((notice, run) for run in runs for notice in run.all_notices)
    akin = by_key(
        ((notice.level, notice.code, gist(notice.message)), (notice, members))
        for notice, members in found.items()
    )
    notices = []
    for pairs in akin.values():
        first, *others = ({**vars(n), "where": _where(members, runs)} for n, members in pairs)
        notices.append(first | {"others": others})
    return notices


def _channel_states(run: Finished) -> dict[str, str]:
    """The state of each channel that is not good. Someone's mark goes before our verdict."""
    parts = run.summary.channel_types.values()
    verdicts = {name: verdict for part in parts for name, verdict in part.verdicts.items()}
    return verdicts | marked_channels(run)


def _channels(runs: list[Finished]) -> list[dict[str, str]]:
    found = by_key(
        ((state, name), run) for run in runs for name, state in _channel_states(run).items()
    )
    rows = by_key(
        ((verdict, _where(members, runs)), name) for (verdict, name), members in found.items()
    )
    return [
        {
            "verdict": verdict,
            "where": where,
            "names": ", ".join(sorted(rows[verdict, where], key=natural)),
        }
        for verdict, where in sorted(
            rows, key=lambda key: (key[0] != "noisy", key[0].startswith("marked"))
        )
    ]


def _tasks(runs: list[Finished], colours: Mapping[str, str]) -> list[dict[str, Any]]:
    families = by_key((task_title(run), run) for run in runs)
    return [
        {
            "title": title,
            "runs": {run.number or "–": run_figures([run]) for run in members},
            "conditions": by_condition(members),
            "noun": noun_of(members[0]),
            "worth": worth_tables(members),
            "design": design_view(members, colours),
        }
        for title, members in families.items()
    ]


def _queries_key(run: Finished) -> str:
    return f"{family_key(run)} queries"


def _contrast_views(runs: Sequence[Finished], averages: Averages | str) -> dict[str, Any]:
    kinds = dict.fromkeys(kind for run in runs for kind in run.fits)
    views = {f"{family_key(runs[0])} {kind}": contrasts_view(averages, kind) for kind in kinds}
    queries = [] if isinstance(averages, str) else list(averages.queries.sentences())
    return {**views, _queries_key(runs[0]): queries}


def _apply_command(store: Store) -> str:
    """The command that applies the table which the page saves."""
    words = ["bids_autoreject", source_folder(store.output), str(store.output), "participant"]
    words += ["--participant-label", store.label, "--config", str(store.logs / "settings.toml")]
    return command_line([*words, "--corrections", f"sub-{store.label}_corrections.tsv"])


def score_views(runs: Sequence[Finished], results: Results) -> dict[str, Any]:
    """A participant's scores and time courses, for each family that has any."""
    examples = [family[0] for family in families(runs)]
    found = results.of_participant(participant_of(runs[0]), examples) if runs else []
    return {
        family_key(run): own for run, own in zip(examples, found, strict=True) if any(own.values())
    }


def report(store: Store, stage: Stage, scores: Mapping[str, Any] | None = None) -> None:
    """Build the page and the methods text from the output folder, or with these ``scores``."""
    runs, unfinished = store.results()
    drawn = [run for run in runs if not any(map(is_placeholder, run.paths(*FOR_PAGES)))]
    with quiet_mne():
        averages = {family[0].family: averages_of(family) for family in families(runs)}
    methods, colours = participant_methods(runs), condition_colours(runs)
    contrasts: dict[str, Any] = {}
    for family in families(drawn):
        contrasts |= _contrast_views(family, averages[family[0].family])
    corrections = [
        {"recording": run.label, **vars(row), "onset": onsets.get(row.trial or 0)}
        for run in drawn
        for onsets in [trial_onsets(run) if run.corrections else {}]
        for row in run.corrections
    ]
    subtracted = [
        run
        for run in drawn
        if any(part.removed_components for part in (*run.eyes.values(), *run.heart.values()))
        or (run.ica and run.ica.removed)
    ]
    page = render(
        "participant.html",
        {
            "subject": f"sub-{store.label}",
            "formatVersion": FORMAT_VERSION,
            "views": build_views(drawn, averages, colours),
            "corrections": corrections,
        },
        runs,
        subject=f"sub-{store.label}",
        contrasts=script_safe(contrasts),
        scores=script_safe(score_views(runs, Results(store.output)) if scores is None else scores),
        verdicts=task_verdicts(runs, unfinished),
        limits=limits_in_words(runs),
        total=run_figures(drawn),
        throughout=_repaired_throughout(drawn),
        apply_command=_apply_command(store),
        tasks=_tasks(drawn, colours),
        not_downloaded=[run.label for run in runs if run not in drawn],
        unfinished=by_key(
            ((run.status, run.message), run.label)
            for run in sorted(unfinished, key=lambda run: natural(run.label))
        ),
        notices=_notices(runs),
        channels=_channels(runs),
        n_corrections=len(corrections),
        mark_only=any(run.options.mark_only for run in runs),
        has_subtraction=bool(subtracted),
        before_lacks_eyes=any(run.format_version < 4 for run in subtracted),
        methods=methods,
        command=store.commands(),
        versions=list({str(run.versions): run.versions for run in runs}.values()),
    )
    if runs:
        stage.write(store.logs / "CITATION.md", citation(methods))
    if runs and not os.path.lexists(store.output / "group.html"):  # whose text says more
        general = participant_methods(runs, fitted=False)
        stage.write(store.logs.parent / "CITATION.md", citation(general))
    stage.write(store.report, page)


def has_page(store: Store) -> bool:
    """Whether the page is there to its end, or is merely not downloaded."""
    if not is_downloaded(store.report):
        return os.path.lexists(store.report)
    with store.report.open("rb") as file:
        file.seek(max(store.report.stat().st_size - 100, 0))
        return b"</html>" in file.read()


def _element(page: bytes, opening: bytes) -> slice:
    """Where a page has the content of a script element. Raises ``ValueError``."""
    start = page.rindex(opening) + len(opening)
    return slice(start, page.index(b"</script>", start))


def page_has_scores(store: Store, scores: Mapping[str, Any]) -> bool:
    """Whether the page has just these scores, or cannot be given them as it is not downloaded."""
    if not is_downloaded(store.report):
        return True
    wanted = _SCORES + script_safe(scores).encode() + b"</script>"
    with store.report.open("rb") as file:  # the scores are the page's last element
        file.seek(max(store.report.stat().st_size - len(wanted) - _PAGE_END, 0))
        end = file.read()
    return wanted in end or not (scores or _LAST_ELEMENT in end)


def update_results(
    store: Store,
    changed: Sequence[tuple[Sequence[Finished], Averages]],
    scores: Mapping[str, Any],
    stage: Stage,
) -> None:
    """Put these families' contrasts, and the scores, on the page. A new page takes far longer."""
    if not is_downloaded(store.report):
        return
    page = store.report.read_bytes() if has_page(store) else b""
    try:
        of_contrasts, of_scores = _element(page, _CONTRASTS), _element(page, _SCORES)
        views = json.loads(page[of_contrasts])
    except ValueError:  # the page of an earlier release, or a damaged one
        views = None
    # The page's own averages are of the trials that the queries chose when it was built.
    if views is None or any(
        views.get(_queries_key(runs[0]), []) != list(averages.queries.sentences())
        for runs, averages in changed
    ):
        report(store, stage, scores)
        return
    for runs, averages in changed:
        views |= _contrast_views(runs, averages)
    whole = memoryview(page)
    with (stage.folder / store.report.name).open("wb") as file:
        file.writelines(
            [
                whole[: of_contrasts.start],
                script_safe(views).encode(),
                whole[of_contrasts.stop : of_scores.start],
                script_safe(scores).encode(),
                whole[of_scores.stop :],
            ]
        )
    stage.publish(store.report.name, store.report)
