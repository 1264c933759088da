"""From a file to an answer: see how it is read, name the machine, mark the healthy stretch, import."""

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
from monitor.engine.services.jobs import Job
from monitor.sources.files import FileOptions, FileReading
from monitor.ui.data.file_options_form import file_options_form, typed_options, with_labels
from monitor.ui.data.healthy_stretch import Healthy, choose_healthy
from monitor.ui.data.import_outcome import MOST_LISTED, Outcome, keep_for_asset_page, show_import, show_rejections
from monitor.ui.data.machine_form import choose_channels
from monitor.ui.data.preview import Preview, first_lines
from monitor.ui.follow import follow
from monitor.ui.job_progress import outcome_of
from monitor.ui.markup import table, tag
from monitor.ui.steps import step
from monitor.ui.widgets import actor, errors_shown, lacks, notice, show


@dataclass
class Upload:
    file_id: str
    options: FileOptions
    reading: Job[Preview]
    importing: Job[Outcome] | None = None
    answered: bool = False  # the user has been taken to the machine's page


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
        if not (upload and upload.importing) or upload.answered:
            st.session_state.pop("uploaded", None)
        elif outcome := outcome_of(upload.importing, "Importing"):
            show_import(outcome)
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
        with st.expander("Read it differently: times, columns, separator, missing values", expanded=refused):
            if lines := first_lines(file.getvalue(), layout.encoding if layout else None):
                st.code(lines, None, line_numbers=True)
            file_options_form(file.file_id, layout)
    if upload and preview:
        _choose_and_import(upload, preview, file.name)


def _choose_and_import(upload: Upload, preview: Preview, file_name: str) -> None:
    engine, key = running_engine(), upload.file_id
    busy = bool(upload.importing and not upload.importing.done)
    chosen, machine, healthy = None, "", None
    with step(2, "Name the machine", "Untick any column that is not one of its sensors."):
        chosen, machine = choose_channels(preview, file_name, key, busy)
    if chosen is None:
        return
    with step(3, "Mark the healthy stretch", "The machine is learned from it, and the rest is judged."):
        healthy = choose_healthy(preview, chosen, machine, key, busy)
    with step(4, "Import", "Importing a file twice adds nothing."):
        with st.container(horizontal=True, vertical_alignment="center"):
            pressed = st.button("Import", type="primary", key="import", disabled=busy or not healthy, width=110)
            stored = not engine.fleet.states().keys().isdisjoint(channel.name for channel in chosen.channels)
            why = "For a corrected file. Without this, a sample is rejected if another value is stored for its time."
            replacing = stored and st.checkbox(
                "Replace the stored values", key=f"{key}-replace", help=why, disabled=busy
            )
        if pressed and healthy:
            task = partial(_import, engine, preview, chosen, healthy, replacing, actor(), file_name)
            upload.importing, upload.answered = engine.jobs.start(task), False
            st.rerun()
        outcome = upload.importing and outcome_of(upload.importing, "Importing")
        if busy and upload.importing and upload.importing.done:
            st.rerun()  # it has ended since the controls were drawn, and they would stay disabled
        if outcome:
            show_import(outcome)
            if outcome.answer and not upload.answered:
                upload.answered = True
                keep_for_asset_page(outcome)
                follow(outcome.answer)


def _upload_of(file: UploadedFile, upload: Upload | None) -> Upload:
    """Starts reading whenever the file or an option has changed."""
    engine = running_engine()
    options = FileOptions.parse({"timezone": engine.settings.timezone, **typed_options(file.file_id)})
    if upload is None or (upload.file_id, upload.options) != (file.file_id, options):
        task = partial(_read, file.getvalue(), options, engine.settings.largest_nominal)
        upload = Upload(file.file_id, options, engine.jobs.start(task))
        st.session_state["uploaded"] = upload
    return upload


def _read(content: bytes, options: FileOptions, largest_nominal: int, progress: OnProgress) -> Preview:
    try:
        preview = Preview(content, options, largest_nominal, progress)
    except InputError as error:
        raise InputError(f"this file cannot be read as it is: {with_labels(str(error))}") from None
    if not preview.reading.channels:
        raise InputError(with_labels(" ".join(["this file holds no usable sample.", *preview.reading.notes])))
    return preview


def _import(
    engine: Engine,
    preview: Preview,
    chosen: FileReading,
    healthy: Healthy,
    replacing: bool,
    by: Actor,
    name: str,
    progress: OnProgress,
) -> Outcome:
    report = engine.import_file(chosen, by, healthy.rows, name, progress, healthy.spans or None, replacing)
    report = replace(report, notes=[note for note in report.notes if note not in chosen.notes])
    passed_over = engine.fleet.passed_over(report.channels, preview.span)
    return Outcome(report, name, preview.span, passed_over, max(report.rejected - chosen.rejected, 0))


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
