"""The form for a state-space watch: its channels, its model, and the faults to look for."""

import re
from collections.abc import Sequence
from typing import Any, get_args

import streamlit as st

from monitor.core.errors import InputError
from monitor.statespace.matrices import Matrices, read_matrices
from monitor.statespace.options import (
    HIGHEST_ORDER,
    LIKELIHOOD_RATIO,
    LONGEST_WINDOW,
    WINDOW_GLR,
    FaultDirection,
    FaultModel,
    StateSpaceOptions,
    WindowMethod,
)
from monitor.ui.markup import muted
from monitor.ui.steps import pick_channels, seeded
from monitor.ui.widgets import errors_shown, lacks, show
from monitor.watch.config import WatchConfig
from monitor.watch.expect.state_space_model import options_of

Fields = dict[str, Any]

_SOURCES = ("Identify it from the nominal data", "I have the matrices")
_METHODS = {"auto": "The better of the two", "subspace": "Subspace", "arx": "ARX"}
_DEGREES = ("A step", "A step or a drift", "Up to quadratic", "Up to cubic")
_DETECTORS = {WINDOW_GLR: "The window tests", LIKELIHOOD_RATIO: "The likelihood ratio to a fault model"}
_EXAMPLE = "A = [[0.8, 0], [0.1, 0.9]]\nBu = [[0.1], [0]]\nC = [[0, 1]]\nQ = [[4e-4, 0], [0, 4e-4]]\nR = [[0.01]]"
_MATRICES_HELP = (
    "TOML or JSON, for x⁺ = A x + Bu u + Bv v and y = C x + Du u + e over one sampling period. A, C, Q and R are "
    "needed. Bu, Du, Bv, N, `output_offset` and `input_offset` are optional."
)
_MOST_ROWS = 12


def state_space_form(config: WatchConfig, channel_names: Sequence[str], key: str) -> WatchConfig | None:
    """`config` as the form has it. None, with the cause shown, while that is not valid."""
    options = options_of(config)
    channels = _channel_fields(config, channel_names, key)
    model_tab, tests_tab, faults_tab = st.tabs(["Model", "Window tests", "Fault models"])
    with model_tab:
        model, text = _model_fields(options, key)
    with tests_tab:
        tests = _test_fields(options, key)
        directions = _direction_rows(options.directions, key)
    with faults_tab:
        faults = _fault_rows(options.fault_models, key)
        chosen = seeded(f"{key}-detector", LIKELIHOOD_RATIO if config.detector == LIKELIHOOD_RATIO else WINDOW_GLR)
        detector = st.radio(
            "Alarms are raised by", _DETECTORS, format_func=_DETECTORS.__getitem__, key=chosen, disabled=not faults
        )
    with errors_shown():
        named = {
            "matrices": None if text is None else read_matrices(text),
            "directions": [
                {"name": name, "Bf": _numbers(Bf, f"Bf of {name}"), "Df": _numbers(Df, f"Df of {name}")}
                for name, Bf, Df in directions
            ],
            "fault_models": [{"name": name, "matrices": _fault_matrices(name, given)} for name, given in faults],
        }
        changed = StateSpaceOptions.parse(model | tests | named)
        alarming = detector if faults else WINDOW_GLR
        return config.changed(**channels, state_space=changed, detector=alarming, tolerances=())
    return None


def _channel_fields(config: WatchConfig, names: Sequence[str], key: str) -> Fields:
    lead, (left, right) = config.channels[0], st.columns(2)
    others = [name for name in dict.fromkeys((*names, *config.members)) if name != lead]
    with left:
        start, why = seeded(f"{key}-inputs", list(config.inputs)), "In the order of the columns of Bu."
        inputs = pick_channels("Inputs", others, start, why, "What drives it, such as a heater")
    with right:
        start = seeded(f"{key}-outputs", list(config.channels[1:]))
        why = "In the order of the rows of C, after this channel. A second sensor helps to tell faults apart."
        outputs = pick_channels("Further outputs", others, start, why, "No other sensor")
    return {"channels": (lead, *outputs), "inputs": inputs}


def _model_fields(options: StateSpaceOptions, key: str) -> tuple[Fields, str | None]:
    source = seeded(f"{key}-source", _SOURCES[options.matrices is not None])
    if st.radio("The model", _SOURCES, key=source, horizontal=True, label_visibility="collapsed") == _SOURCES[1]:
        return {}, _matrices_text("Matrices", options.matrices, f"{key}-matrices")
    left, right = st.columns(2)
    method = left.selectbox(
        "Method", _METHODS, format_func=_METHODS.__getitem__, key=seeded(f"{key}-method", options.identify)
    )
    order = right.number_input(
        "Order",
        1,
        HIGHEST_ORDER,
        value=None,
        key=seeded(f"{key}-order", options.order),
        placeholder="Chosen on held-out data",
        help="The number of states, or of lags for ARX.",
    )
    return {"identify": method, "order": order}, None


def _matrices_text(label: str, start: Matrices | None, key: str) -> str:
    """A file that is uploaded replaces the text, where it can then be edited."""

    def take_upload() -> None:
        if upload := st.session_state[f"{key}-file"]:
            st.session_state[key] = upload.getvalue().decode(errors="replace")

    left, right = st.columns([3, 2])
    text = left.text_area(
        label, key=seeded(key, start.as_toml() if start else ""), height=150, placeholder=_EXAMPLE, help=_MATRICES_HELP
    )
    right.file_uploader(
        "Or from a file",
        ["toml", "json", "txt"],
        key=f"{key}-file",
        on_change=take_upload,
        max_upload_size=1,
        disabled=lacks("configure"),
    )
    return text


def _test_fields(options: StateSpaceOptions, key: str) -> Fields:
    left, middle, right = st.columns(3)
    test = left.selectbox(
        "Test",
        get_args(WindowMethod),
        key=seeded(f"{key}-test", options.test),
        help="`kalman` also uses the samples before the window, and is the keenest. The others use the window alone.",
    )
    window = middle.number_input(
        "Longest window (samples)",
        3,
        LONGEST_WINDOW,
        value=None,
        key=seeded(f"{key}-window", options.window),
        placeholder="To suit the nominal range",
    )
    degree = right.selectbox(
        "Shape of the fault",
        range(len(_DEGREES)),
        format_func=_DEGREES.__getitem__,
        key=seeded(f"{key}-degree", options.degree),
    )
    switches = {
        name: column.toggle(
            label,
            key=seeded(f"{key}-{name}", getattr(options, name)),
            help=type(options).model_fields[name].description,
        )
        for column, name, label in ((left, "robust", "Robust"), (middle, "unknown_scale", "The noise level varies"))
    }
    return {"test": test, "window": window, "degree": degree, **switches}


def _direction_rows(start: Sequence[FaultDirection], key: str) -> list[tuple[str, str, str]]:
    count = st.number_input(
        "Fault directions of your own",
        0,
        max(_MOST_ROWS, len(start)),
        key=seeded(f"{key}-directions", len(start)),
        help="With none, each sensor and each input is a direction.",
        width=260,
    )
    rows = []
    for row in range(count):
        given = start[row] if row < len(start) else FaultDirection(name=f"fault {row + 1}")
        left, middle, right = st.columns(3)
        name = left.text_input("Name", key=seeded(f"{key}-direction-{row}", given.name))
        Bf, Df = (
            column.text_input(label, key=seeded(f"{key}-{label[:2]}-{row}", " ".join(map(repr, vector or ()))))
            for column, label, vector in (
                (middle, "Bf: a number for each state", given.Bf),
                (right, "Df: a number for each output", given.Df),
            )
        )
        rows.append((name, Bf, Df))
    return rows


def _fault_rows(start: Sequence[FaultModel], key: str) -> list[tuple[str, str]]:
    show(muted("A fault model is the plant as it behaves with one known fault, such as a fouled jacket."))
    most = max(_MOST_ROWS, len(start))
    count = st.number_input("Fault models", 0, most, key=seeded(f"{key}-faults", len(start)), width=260)
    rows = []
    for row in range(count):
        name, matrices = (start[row].name, start[row].matrices) if row < len(start) else (f"fault {row + 1}", None)
        name = st.text_input("Name of the fault", key=seeded(f"{key}-fault-{row}", name))
        rows.append((name, _matrices_text("Its matrices", matrices, f"{key}-fault-matrices-{row}")))
    return rows


def _fault_matrices(name: str, text: str) -> Matrices:
    try:
        return read_matrices(text)
    except InputError as error:
        raise InputError(f'fault model "{name}": {error}') from None


def _numbers(text: str, what: str) -> list[float] | None:
    try:
        return [float(part) for part in re.split(r"[\s;]+|,\s+", text.strip(" []")) if part] or None
    except ValueError:
        raise InputError(f'{what} is "{text}"; write numbers with spaces between, like 0 1.5') from None
