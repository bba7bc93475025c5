"""The design on the participant's page, and at the group level."""

import re

from ..helpers import ONSETS, add_movement, events_table, make_raw, tsv


def test_the_picture_has_each_event_and_epoch_in_its_place(ds):
    ds.add(add_movement(make_raw(), 9.1), events=events_table(extra=[(18, 0.72, "BAD_x")]))
    ds.run()
    page = (ds.out / "sub-01.html").read_text()

    def seconds(path):
        bars = re.search(f'<path {path} d="([^"]*)"', page)[1]
        return [round(36 * float(left) / 1000, 1) for left in re.findall(r"M([\d.]+)", bars)]

    assert "trials at the events of events.tsv, conditions from trial_type" in page
    assert seconds('style="fill:#0072b2"') == list(ONSETS[::2])
    assert (seconds('class="rejected"'), seconds('class="uncut"')) == ([8.8], [18])
    assert (seconds('class="marks"'), len(seconds('class="kept"'))) == ([18], 28)


def test_the_group_level_warns_of_a_task_that_was_read_in_two_ways(ds):
    ds.add(stem="sub-2_task-x")
    ds.run()
    assert "warning" not in ds.run(level="group")
    rows = [(onset, "ab"[int(onset) % 2], int(onset) % 3) for onset in ONSETS]
    ds.add(stem="sub-1_task-x", events=tsv("onset trial_type value", rows))
    ds.run("--participant-label", 1, "--event-column", "value")
    assert "conditions from value for sub-1; and as" in ds.run(level="group")
    assert "Mixed designs" in (ds.out / "group.html").read_text()
