"""Naming the machine in an uploaded file, and ticking the channels to import."""

from pathlib import PurePath

import streamlit as st

from monitor.core.plurals import listed
from monitor.engine.running import running_engine
from monitor.sources.batch import asset_of
from monitor.sources.files.chosen import ChosenChannels, name_under
from monitor.ui.data.preview import Preview
from monitor.ui.markup import in_label, muted
from monitor.ui.widgets import notice, show

MOST_BOXES = 60  # more channels are chosen from a list
_NAMED = 3


def choose_channels(preview: Preview, file_name: str, key: str, busy: bool) -> tuple[ChosenChannels, str]:
    """What is to be imported, and the machine's name."""
    names = [channel.name for channel in preview.reading.channels]
    stored = running_engine().fleet.states().keys()
    named = all(map(asset_of, names))
    # A machine that has the same channels is pointed out but never chosen, as it may be a twin of this one.
    suggestion = "" if named or stored >= set(names) else PurePath(file_name.removesuffix(".gz")).stem
    left, right = st.columns([1, 2], vertical_alignment="bottom")
    machine = left.text_input("Machine", suggestion, key=f"{key}-machine", disabled=busy).strip("/ ")
    with right:
        show(muted(_about_the_name(machine, names, set(stored), named)))
    ticked = _tick(names, preview.labels, key, busy)
    if labels := [f'"{name}"' for name in preview.labels]:
        notice(
            f"Unticked at first: {listed(labels, _NAMED)}. Such a column is a label: it marks faults that somebody "
            "already knew of, and measures nothing."
        )
    if flags := [f'"{name}"' for name in preview.flags if name in ticked]:
        show(muted(f"Only 0 and 1 occur in {listed(flags, _NAMED)}. Keep a state of the machine, and untick a label."))
    return ChosenChannels(preview.reading, ticked, machine), machine


def _tick(names: list[str], labels: list[str], key: str, busy: bool) -> set[str]:
    if len(names) > MOST_BOXES:
        left_out = st.multiselect("Channels to leave out", names, labels, key=f"{key}-left-out", disabled=busy)
        return set(names) - set(left_out)
    with st.container(horizontal=True, key="ticked-channels"):
        return {
            name
            for name in names
            if st.checkbox(in_label(name), name not in labels, key=f"{key}-tick-{name}", disabled=busy)
        }


def _about_the_name(machine: str, names: list[str], stored: set[str], named: bool) -> str:
    if any(name_under(machine, name) in stored for name in names):
        return "Channels of these names are already stored; the file adds to them."
    if not machine and named:
        return "The file names its machines. A name given here, such as the site's, goes before theirs."
    if not machine:
        return "Without a machine each channel is watched alone, and a change of load or weather passes for a fault."
    owners = {one.removesuffix(f"/{names[0]}") for one in stored if one.endswith(f"/{names[0]}")}
    if alike := [f'"{one}"' for one in sorted(owners) if name_under(one, names[-1]) in stored]:
        return f"A new machine. To add to {listed(alike, _NAMED, last='or')}, with the same channels, type that name."
    return f'A new machine. Its channels get names such as "{name_under(machine, names[0])}".'
