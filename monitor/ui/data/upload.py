"""From a file to watched channels: see how it is read, choose the nominal rows, import."""

from dataclasses import dataclass, replace
from functools import partial

import streamlit as st
from streamlit.runtime.uploaded_file_manager import UploadedFile

from monitor.alarms.finding import amount, moment
from monitor.core.errors import InputError
from monitor.core.plurals import counted
from monitor.engine.actor import Actor
from monitor.engine.context import OnProgress
from monitor.engine.engine import Engine
from monitor.engine.running import running_engine
from monitor.engine.services.importing import ImportReport
from monitor.engine.services.jobs import Job
from monitor.engine.settings import FEWEST_NOMINAL_SAMPLES
from monitor.sources.files import FileOptions
from monitor.ui.browser import chart
from monitor.ui.chart_style import TimeAxis
from monitor.ui.data.file_options_form import file_options_form, typed_options, with_labels
from monitor.ui.data.import_outcome import MOST_LISTED, show_import, show_rejections
from monitor.ui.data.preview import Preview, first_lines
from monitor.ui.job_progress import outcome_of
from monitor.ui.markup import table, tag
from monitor.ui.signal_stack import nominal_stretches, pick_signals, signal_stack
from monitor.ui.steps import step
from monitor.ui.widgets import actor, errors_shown, lacks, notice, show


@dataclass
class Upload:
    file_id: str
    options: FileOptions
    reading: Job[Preview]
    importing: Job[ImportReport] | None = None


def upload_steps() -> None:
    if lacks("configure"):
        notice("Uploading a file takes an engineer.")
        return
    file = st.file_uploader(
        "CSV, TSV or logger text (gzipped too), xlsx, Parquet or JSON Lines; wide or long, just as it is", key="upload"
    )
    upload: Upload | None = st.session_state.get("uploaded")
    if file is None:
        # The uploader forgets its file when the user visits another page; the import goes on.
        if upload and upload.importing:
            show_import(upload.importing, upload.reading.result().span)
        else:
            st.session_state.pop("uploaded", None)
        return
    preview = None
    with step(1, "Check how it was read", "Reading it stores nothing."):
        with errors_shown():
            upload = _upload_of(file, upload)
            preview = outcome_of(upload.reading, "Reading the file")
        if preview:
            _show_reading(preview)
        layout = preview.reading.layout if preview else None
        refused = preview is None and (upload is None or upload.reading.done)
        with st.expander("Read it differently: times, columns, separator, missing values, asset", expanded=refused):
            if lines := first_lines(file.getvalue(), layout.encoding if layout else None):
                st.code(lines, None, line_numbers=True)
            file_options_form(file.file_id, layout)
    if not (upload and preview):
        return
    busy = bool(upload.importing and not upload.importing.done)
    rows, valid = None, False
    with step(2, "Choose the nominal rows", "The first rows, in which the machine was healthy. The rest are judged."):
        rows, valid = _choose_rows(preview, file.file_id, busy), True
    with step(3, "Import", "Importing a file twice adds nothing."):
        if st.button(
            "Import", type="secondary" if upload.importing else "primary", disabled=busy or not valid, width=110
        ):
            engine = running_engine()
            upload.importing = engine.jobs.start(partial(_import, engine, preview, actor(), rows, file.name))
            st.rerun()
        if upload.importing:
            show_import(upload.importing, upload.reading.result().span)


def _upload_of(file: UploadedFile, upload: Upload | None) -> Upload:
    """Starts reading whenever the file or an option has changed."""
    engine = running_engine()
    options = FileOptions.parse({"timezone": engine.settings.timezone, **typed_options(file.file_id)})
    if upload is None or (upload.file_id, upload.options) != (file.file_id, options):
        upload = Upload(file.file_id, options, engine.jobs.start(partial(_read, file.getvalue(), options)))
        st.session_state["uploaded"] = upload
    return upload


def _read(content: bytes, options: FileOptions, progress: OnProgress) -> Preview:
    try:
        preview = Preview(content, options, progress)
    except InputError as error:
        raise InputError(f"this file cannot be read as it is: {with_labels(str(error))}") from None
    if not preview.reading.channels:
        raise InputError(with_labels(" ".join(["this file holds no usable sample.", *preview.reading.notes])))
    return preview


def _import(
    engine: Engine, preview: Preview, by: Actor, rows: int | None, name: str, progress: OnProgress
) -> ImportReport:
    report = engine.import_file(preview.reading, by, rows, name, progress)
    return replace(report, notes=[note for note in report.notes if note not in preview.reading.notes])


def _show_reading(preview: Preview) -> None:
    reading, zone = preview.reading, running_engine().settings.zone
    counts = [
        counted(len(reading.channels), "channel"),
        counted(reading.rows, "row"),
        counted(reading.samples, "sample"),
    ]
    left_out = f"{reading.rejected:,} left out" if reading.rejected else "none rejected"
    show(tag("strong", f"{', '.join(counts)}; {left_out}."))
    rows = [
        (one.name, one.unit, f"{one.samples:,}", moment(one.start_us, zone), moment(one.end_us, zone), amount(one.mean))
        for one in reading.channels
    ]
    headings = ("Channel", "Unit", "Samples", "From", "To", "Mean")
    if len(rows) <= MOST_LISTED:
        show(table(headings, rows))
    else:
        st.dataframe([dict(zip(headings, row, strict=True)) for row in rows], hide_index=True)
    if reading.notes:
        show(tag("ul.bw-notes", (tag("li", with_labels(note)) for note in reading.notes)))
    show_rejections(preview.rejections, reading.rejected, "What is left out, line by line")


def _choose_rows(preview: Preview, key: str, busy: bool) -> int | None:
    """None leaves the choice to each channel's own learning."""
    settings, reading = running_engine().settings, preview.reading
    left, right = st.columns([1, 3], vertical_alignment="bottom")
    rows = left.number_input(
        "Nominal rows", 1, value=None, step=50, key=f"{key}-rows", disabled=busy, placeholder="Automatic"
    )
    spans = {} if rows is None else preview.nominal(rows)
    longest = max(channel.samples for channel in reading.channels)
    with right:
        if rows is not None:
            ends_us = max((span.end_us for span in spans.values()), default=preview.span.start_us)
            show(
                tag(
                    "p.bw-muted",
                    f"The first {rows:,} of {reading.rows:,} rows, up to {moment(ends_us, settings.zone)}.",
                )
            )
        elif longest > settings.learn_samples:
            show(
                tag(
                    "p.bw-muted",
                    f"Left empty, a new channel learns from its first {settings.learn_samples:,} usable samples.",
                )
            )
        else:
            way_out = "Choose the nominal rows, or send more data later."
            if longest < FEWEST_NOMINAL_SAMPLES:
                way_out = f"No model can be fitted to fewer than {FEWEST_NOMINAL_SAMPLES}; send more data later."
            notice(
                f"This file is too short for a new channel to finish learning and be judged: learning takes "
                f"{settings.learn_samples:,} samples, and it has {longest:,}. {way_out}",
                "caution",
            )
    names = pick_signals(list(preview.signals), f"{key}-signals")
    marked = [nominal_stretches([spans[name] for name in names if name in spans][:1])]
    stack = signal_stack(TimeAxis(preview.span, settings.zone), [preview.signals[name] for name in names], marked)
    chart(stack, "preview", "The file's signals, and the nominal rows")
    return rows
