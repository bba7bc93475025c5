"""``make bench``, or ``python -m benchmarks NAME...`` for some of them."""

import sys

import mne

from . import commands, engine, group, peer_pipeline, shortcuts, studies, tuning
from .tools import machine, table

ALL = (
    *(engine.speed, engine.ransac, engine.scaling, engine.stability),
    *(commands.whole_command, commands.parallel, commands.large_dataset),
    peer_pipeline.peer_pipeline,
    *(studies.large_meg, studies.sss, studies.length, studies.memory),
    *(group.group_level, group.checks),
    *(tuning.tuning, shortcuts.shortcuts),
)

if __name__ == "__main__":
    mne.set_log_level("error")
    by_name = {benchmark.__name__: benchmark for benchmark in ALL}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"No benchmark {', '.join(unknown)}. There are: {', '.join(by_name)}.")
    print(machine(), table(["What", "Measured", "Ratio"], []), sep="\n\n", end="")
    for name in sys.argv[1:] or by_name:
        for row in by_name[name]():
            print("|", " | ".join(row), "|", flush=True)
