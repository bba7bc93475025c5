"""Import this before several workers are forked: it does once what each of them would do first.

docs/performance.md has what that saves.
"""

import mne.dipole  # MNE imports these when epochs are first made and files first opened
import mne.io.edf.edf
import mne.io.fiff.raw  # noqa: F401

from ..dataset.sensors import templates
from ..reports import page

templates.template(templates.TEN_FIVE)
page.prepare("participant.html", "base.html", "parts.html")
