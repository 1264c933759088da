"""An override for each choice that the file reader makes. The form follows `FileOptions`, field by field."""

import csv
import re
from typing import Any, Literal, get_args, get_origin

import streamlit as st

from monitor.sources.files import FileOptions

_PER_ROW = 4
# The machine is named in a step of its own.
_FIELDS = {option: field for option, field in FileOptions.model_fields.items() if option != "asset"}


def label_of(option: str) -> str:
    return option.replace("_", " ").capitalize()


def with_labels(text: str) -> str:
    """The reader's messages name options as the command line has them; here they are fields of the form."""

    def relabel(match: re.Match[str]) -> str:
        option = match[1].replace("-", "_")
        return f"“{label_of(option)}”" if option in FileOptions.model_fields else match[0]

    return re.sub(r"--([a-z]+(?:-[a-z]+)*)", relabel, text)


def _forms(annotation: Any) -> list[Any]:
    return [annotation] if get_origin(annotation) in (Literal, tuple) else list(get_args(annotation) or [annotation])


def _choices_in_words(layout: FileOptions) -> dict[str, str]:
    return {
        option: ", ".join(value) if isinstance(value, tuple) else str(value)
        for option, value in layout
        if value not in (None, (), "")
    }


def typed_options(key: str) -> dict[str, Any]:
    """What was last submitted. It can be known before the form is drawn, so that the form can show the outcome."""
    fields: dict[str, Any] = {}
    for option, field in _FIELDS.items():
        if text := st.session_state.get(f"{key}-{option}"):
            several = any(get_origin(form) is tuple for form in _forms(field.annotation))
            parts = next(csv.reader([text], skipinitialspace=True)) if several else []
            fields[option] = tuple(part.strip() for part in parts if part.strip()) if several else text.strip() or text
    return fields


def file_options_form(key: str, chosen: FileOptions | None) -> None:
    """An empty field shows what the reader chose."""
    shown = _choices_in_words(chosen) if chosen else {}
    with st.form(f"{key}-options", border=False):
        st.caption(
            "An empty field is worked out from the file, and shows the outcome in grey. Give a column by its heading "
            "or its number, and separate several values with commas."
        )
        cells = st.grid(_PER_ROW)
        for option, field in _FIELDS.items():
            label, placeholder = label_of(option), shown.get(option, "")
            common: dict[str, Any] = {"key": f"{key}-{option}", "help": field.description, "placeholder": placeholder}
            if fixed := [
                one for form in _forms(field.annotation) if get_origin(form) is Literal for one in get_args(form)
            ]:
                cells.selectbox(label, fixed, index=None, **common)
            else:
                cells.text_input(label, **common)
        st.form_submit_button("Read the file again")
