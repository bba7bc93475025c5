"""The verdict on each participant and task, from the sidecars of an output folder."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..formats.names import natural
from ..notices import first_sentence
from ..quality.verdicts import LEVELS, Finding, describe_failures, findings, unjudged, worst
from ..results.runs import Finished, Unfinished, families, participant_of, task_title


@dataclass(frozen=True)
class Verdict:
    """Each session is judged alone, as it has scores of its own, and the worst counts."""

    participant: str
    task: str
    """The task as ``task_title`` gives it, without the session."""
    runs: Sequence[Finished]
    findings: Sequence[Finding]
    """The worst first."""

    @property
    def level(self) -> str:
        """``good``, ``check`` or ``poor``."""
        return worst([finding.level for finding in self.findings])

    @property
    def reasons(self) -> str:
        """The reasons for the verdict, in plain words."""
        return " ".join(finding.text for finding in self.findings) or "Within every limit."

    @property
    def in_brief(self) -> str:
        """The reasons, without their explanations."""
        return " ".join(first_sentence(finding.text) for finding in self.findings) or self.reasons

    @property
    def unjudged(self) -> list[str]:
        """What the results do not tell."""
        return unjudged(self.runs) if self.runs else []


def _findings(runs: Sequence[Finished], n_failed: int) -> list[Finding]:
    sessions = families(runs)
    found = [describe_failures(n_failed, len(runs))] if n_failed else []
    for session in sessions:
        where = f"ses-{session[0].source.entities.get('ses')}: " * (len(sessions) > 1)
        found += [Finding(finding.level, where + finding.text) for finding in findings(session)]
    return sorted(found, key=lambda finding: -LEVELS.index(finding.level))


def task_verdicts(finished: Iterable[Finished], unfinished: Iterable[Unfinished]) -> list[Verdict]:
    """The verdicts by participant and then by task.

    Runs that were never started, were skipped or are not fetched do not count.
    """
    failed = [
        run
        for run in unfinished
        if run.status in ("failed", "unfinished") and not run.is_not_fetched
    ]
    tasks: dict[tuple[str, str], list[Finished | Unfinished]] = {}
    everything: list[Finished | Unfinished] = [*finished, *failed]
    for run in everything:
        tasks.setdefault((participant_of(run), task_title(run, "ses")), []).append(run)
    verdicts = []
    for key in sorted(tasks, key=lambda key: natural(" ".join(key))):
        runs = [run for run in tasks[key] if isinstance(run, Finished)]
        # A run that failed when it was to be made again may still have its earlier result.
        n_failed = len({run.label for run in tasks[key]}) - len(runs)
        verdicts.append(Verdict(*key, runs, _findings(runs, n_failed)))
    return verdicts


def overall(verdicts: Sequence[Verdict]) -> tuple[str | None, str | None]:
    """The worst of a participant's verdicts, and the reasons of all that are not good."""
    if not verdicts:
        return None, None
    telling = [verdict for verdict in verdicts if verdict.findings]
    telling.sort(key=lambda verdict: -LEVELS.index(verdict.level))
    if len(verdicts) == 1 or not telling:
        return verdicts[0].level, verdicts[0].reasons
    return telling[0].level, " ".join(f"{verdict.task}: {verdict.reasons}" for verdict in telling)
