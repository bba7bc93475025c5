"""How a command ends: who needs a look, and what to run next."""

from collections import Counter
from collections.abc import Iterable, Sequence

from ..formats.names import natural
from ..formats.shell import command_line
from ..notices import first_sentence, log, printable
from ..options.settings import Settings, flag
from ..quality.task_verdicts import Verdict
from ..quality.verdicts import GOOD, LEVELS

_MOST_LINES, _MOST_REASONS = 10, 3


def in_brief(verdicts: Iterable[Verdict]) -> tuple[tuple[str, str, str], ...]:
    """Each verdict as a name, a level and its chief reasons; small enough for a worker to send."""
    brief = []
    for verdict in verdicts:
        reasons = [first_sentence(finding.text) for finding in verdict.findings]
        if (n_more := len(reasons) - _MOST_REASONS) > 0:
            reasons[_MOST_REASONS:] = [f"The report has {n_more} more."]
        brief.append((f"{verdict.participant} {verdict.task}", verdict.level, " ".join(reasons)))
    return tuple(brief)


def tell_verdicts(verdicts: Sequence[tuple[str, str, str]]) -> None:
    """Count the verdicts, and give the reasons of the worst."""
    if not verdicts:
        return
    counts = Counter(level for _, level, _ in verdicts)
    log.info("Verdicts: %s.", ", ".join(f"{counts[level]} {level}" for level in LEVELS))
    doubtful = [verdict for verdict in verdicts if verdict[1] != GOOD]
    doubtful.sort(key=lambda verdict: (-LEVELS.index(verdict[1]), natural(verdict[0])))
    for name, level, reasons in doubtful[:_MOST_LINES]:
        log.info("  %s", printable(f"{name} is {level}: {reasons}"))
    if len(doubtful) > _MOST_LINES:
        log.info("  The group report lists the other %d.", len(doubtful) - _MOST_LINES)


def group_command(settings: Settings, *groups: str) -> list[str]:
    """The words that run the group level on these folders, with the typed options of ``groups``."""
    words = ["bids_autoreject", str(settings.bids_dir), str(settings.output_dir), "group"]
    words += ["--config", str(settings.config)] if settings.config else []
    for name, value in settings.values(*groups).items():
        if name in settings.typed:
            words += [flag(name), *map(str, value if isinstance(value, list) else [value])]
    return words


def tell_next_command(settings: Settings) -> None:
    """Say what to run after the participant level."""
    log.info("Next: %s", printable(command_line(group_command(settings, "Group level"))))
