"""A progress bar on a terminal, and plain lines in a log."""

import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..core.arrays import by_key
from ..notices import Digest, Notice, log, printable
from ..results.runs import Finished, name_runs
from .job import DOING, STEP, TRIALS_CUT, Tell

_ABOUT_RUNS = re.compile(r"(?P<who>sub-.*?): (?P<word>notice|warning): (?P<what>.*)")


def tell_notices(runs: list[tuple[Finished, list[Notice]]], tell: Tell) -> None:
    """Each notice once, under the names of all the runs that it concerns."""
    concerned = by_key((notice, run) for run, notices in runs for notice in notices)
    for notice, members in concerned.items():
        warning = notice.level == "warning"
        line = f"{name_runs(members)}: {'warning' if warning else 'notice'}: {notice.message}"
        tell(logging.WARNING if warning else logging.INFO, line)


def digesting(tell: Tell, digest: Digest) -> Tell:
    """Pass on a line for each finished run, and errors. The rest is kept, to be said once."""

    def tell_or_keep(level: int, text: str) -> None:
        if level in (logging.INFO, logging.WARNING) and (said := _ABOUT_RUNS.fullmatch(text)):
            digest.add(
                said["who"], "warning" if said["word"] == "warning" else "info", said["what"]
            )
        elif sys.stderr.isatty() or not (level == DOING or text.endswith(TRIALS_CUT)):
            tell(level, text)

    return tell_or_keep


@contextmanager
def progress(n_runs: int) -> Iterator[Tell]:
    """Show the work on ``n_runs``, each of which is cut and then written."""
    if not sys.stderr.isatty():
        yield lambda level, text: log.log(max(level, logging.INFO), "%s", text)
        return
    from tqdm import tqdm

    class Bar(tqdm):  # type: ignore[type-arg]
        monitor_interval = 0  # no thread, as workers are forked from this process

    with Bar(
        total=2 * n_runs,
        bar_format="{percentage:3.0f}%|{bar:30}| {elapsed}<{remaining} {desc}",
        leave=False,
        dynamic_ncols=True,
    ) as bar:

        def tell(level: int, text: str) -> None:
            if level in (DOING, STEP):
                bar.set_description_str(printable(text))
                bar.update(level == STEP)
            else:
                bar.write(printable(text), file=sys.stderr)

        yield tell
