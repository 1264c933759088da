# Each target installs what it needs in .venv, at the versions in constraints.txt.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt $(PIP_ARGS)
SOURCES := $(shell find monitor -name '*.py')
# One thread a process: the tests already fill the cores, and the matrices are small.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# The tests start about a hundred processes, and without cached byte code each would compile the package again.
TEST_PYTHON := $(ONE_THREAD) PYTHONDONTWRITEBYTECODE= $(BIN)/python
# tests/conftest.py sets the number of processes and the order of the files.
PYTEST := $(TEST_PYTHON) -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-quick lint format constraints

demo: $(VENV)/installed
	$(BIN)/biaswatch demo $(ARGS)

test: $(VENV)/installed-test $(VENV)/compiled
	$(PYTEST) $(ARGS)

# tests/slow.py says which tests are slow.
test-quick: $(VENV)/installed-test $(VENV)/compiled
	$(PYTEST) -m "not slow" $(ARGS)

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/installed-lint
	$(BIN)/ruff check --fix-only --select I .
	$(BIN)/ruff format .

# Pins the newest versions that pyproject.toml allows.
constraints:
	$(PYTHON) -m venv --clear build/constraints
	build/constraints/bin/python -m pip install --quiet --editable '.[test,lint]'
	build/constraints/bin/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "biaswatch needs Python 3.11 or later; try: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV); the first time takes a minute or two."
	$(INSTALL) --editable .
	@touch $@

$(VENV)/installed-%: $(VENV)/installed
	$(INSTALL) --editable '.[$*]'
	@touch $@

# Compiling here, once, spares each test process and each test server from doing it.
$(VENV)/compiled: $(SOURCES) $(VENV)/installed-test
	$(TEST_PYTHON) -m tests.compile_kernels
	@touch $@
