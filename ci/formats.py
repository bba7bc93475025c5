"""Write a dataset with one participant for each format: ``python -m ci.formats FOLDER``.

CTF, KIT and 4D files cannot be written, so they come from the public test data, if it is there.
"""

import sys
from pathlib import Path

import numpy as np
from eeglabio.raw import export_set

from benchmarks.ieeg_files import write_mef, write_nwb
from benchmarks.recordings import data_folder
from tests.helpers import NAMES, Dataset, events_table, make_raw
from tests.writers import copy_vendor_files, write_edf


def main(folder: Path) -> None:
    """The vendors' files last a fraction of a second, so they are a task of their own."""
    ds, raw = Dataset(folder), make_raw()
    for extension in (".fif", ".edf", ".vhdr", ".set"):
        ds.add(raw, f"sub-{extension[1:]}_task-x", extension)

    def place(name: str, datatype: str, extension: str) -> Path:
        table = ds.write(f"sub-{name}/{datatype}/sub-{name}_task-x_events.tsv", events_table())
        return table.with_name(f"sub-{name}_task-x_{datatype}{extension}")

    write_edf(place("bdf", "eeg", ".bdf"), raw)
    export_set(str(place("hdf5", "eeg", ".set")), raw.get_data(), 100, NAMES, fmt="v7.3")
    write_mef(place("mef", "ieeg", ".mefd"), raw, [(0, raw.n_times)])
    write_nwb(place("nwb", "ieeg", ".nwb"), raw, [(0, raw.n_times)])
    for vendor in ("ctf", "kit", "bti") if (data_folder() / "meg").is_dir() else ():
        stem = f"sub-{vendor}_task-short"
        copy_vendor_files(data_folder(), vendor, ds, stem)
        ds.write(f"sub-{vendor}/meg/{stem}_events.tsv", events_table(0.02 + 0.024 * np.arange(9)))
    short = 'tmin = -0.01\ntmax = 0.012\nl_freq = "none"\nh_freq = "none"\nmark_only = true\n'
    ds.write("code/study.toml", f"[task.short]\n{short}" if any(ds.root.glob("*/meg")) else "")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
