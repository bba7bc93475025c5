"""How a command ends: who needs a look, and what to run next."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..core.arrays import by_key
from ..derivatives.folder import GROUP_SETTINGS, retract_group_files
from ..errors import AppError
from ..formats.names import natural
from ..formats.shell import command_line
from ..notices import first_sentence, listing, log, printable
from ..options.config import read_config
from ..options.selection import read_labels
from ..options.settings import FOR_THE_GROUP, OPTIONS, Settings, flag
from ..quality.task_verdicts import Verdict
from ..quality.verdicts import GOOD, LEVELS
from .job import Tell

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
    alike = list(by_key(((level, reasons), name) for name, level, reasons in doubtful).items())
    for (level, reasons), names in alike[:_MOST_LINES]:
        log.info("  %s %s %s: %s", listing(names, 4), "are" if names[1:] else "is", level, reasons)
    if n_others := sum(len(names) for _, names in alike[_MOST_LINES:]):
        log.info("  The group report lists the other %d.", n_others)


def group_command(settings: Settings, *groups: str) -> list[str]:
    """The words that run the group level on these folders, with the typed options of ``groups``."""
    words = ["bids_autoreject", str(settings.bids_dir), str(settings.output_dir), "group"]
    words += ["--config", str(settings.config)] if settings.config else []
    for name, value in settings.values(*groups).items():
        if name in settings.typed:
            items = list(map(str, value if isinstance(value, list) else [value]))
            for some in [[item] for item in items] if OPTIONS[name].repeatable else [items]:
                words += [flag(name), *some]
    return words


def same_group_command(settings: Settings, saved: str = GROUP_SETTINGS) -> str:
    """The command that makes the group's files with the ``saved`` exclusions, scores and so on."""
    words = ["bids_autoreject", str(settings.bids_dir), str(settings.output_dir), "group"]
    if (settings.output_dir / GROUP_SETTINGS).exists():
        words += ["--config", str(settings.output_dir / saved)]
    return printable(command_line(words))


def withdraw_group_files(settings: Settings, tell: Tell) -> None:
    """Remove the group's files because a result changes, and say how to make them again."""
    if retract_group_files(settings.output_dir):
        tell(
            logging.INFO,
            "notice: The group's files are withdrawn, as a result changes. To make them again with "
            f"the same exclusions, contrasts and scores, run: {same_group_command(settings)}",
        )


def _would_lose_nothing(settings: Settings) -> bool:
    """Whether these settings have all the kinds of analysis and exclusion that were last used."""
    try:
        saved = Settings(Path(), Path(), **read_config(settings.output_dir / GROUP_SETTINGS))
    except AppError:
        return True
    for task in ("", *saved.tasks):
        now, then = settings.for_task(task), saved.for_task(task)
        for name in FOR_THE_GROUP:
            default = getattr(Settings(Path(), Path()), name)
            if getattr(now, name) == default and getattr(then, name) != default:
                return False
        if set(then.exclude) - set(read_labels(now.exclude, "sub")):
            return False
    return True


def tell_next_command(settings: Settings) -> None:
    """Say what to run after the participant level."""
    if settings.typed & set(FOR_THE_GROUP) or _would_lose_nothing(settings):
        log.info("Next: %s", command_line(group_command(settings, "Group level")))
    else:
        log.info("Next: %s", same_group_command(settings))
