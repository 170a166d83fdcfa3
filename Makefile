PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := $(VENV)/oldest
TESTS ?= tests
# The workers fill the cores, so BLAS's own threads would only spin. They share the compiled tests.
PYTEST = OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --dist worksteal

.PHONY: demo test quick all-tests fast-tests meanwhile compiled lint browser spreadsheet pandapower oldest benchmark installing

demo: $(VENV)/.product
	$(BIN)/emberline demo --out demo

# The checks take the time that the tests leave while they wait for files and other processes.
test: $(VENV)/.tests
	$(MAKE) -j2 all-tests meanwhile

meanwhile:
	nice -n 19 $(MAKE) -j1 lint pandapower

quick: $(VENV)/.tests
	$(MAKE) -j2 lint fast-tests

all-tests: compiled spreadsheet
	$(PYTEST) -n 2

fast-tests: compiled
	$(PYTEST) -n 2 -m "not slow"

# Or each command that a test runs may compile the source afresh.
compiled: $(VENV)/.tests
	$(BIN)/python -m compileall -q src

lint: $(VENV)/.tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The report's test needs Chromium. Without one it skips with a reason, except in CI, where it fails.
browser: $(VENV)/.tests
	@command -v chromium chromium-browser google-chrome >/dev/null \
		|| { [ "$$(id -u)" = 0 ] && apt-get update -qq && apt-get install -y -qq chromium; } \
		|| $(BIN)/playwright install chromium \
		|| echo "Chromium could not be installed."

# The workbook's test needs LibreOffice in the same way. It waits for Chromium, as only one apt can run.
spreadsheet: browser
	@command -v soffice libreoffice >/dev/null \
		|| { [ "$$(id -u)" = 0 ] && apt-get update -qq && apt-get install -y -qq --no-install-recommends libreoffice-calc; } \
		|| echo "LibreOffice could not be installed."

# pandapower needs pandas 2, so it has a folder of its own and the other tests keep the newest pandas.
# If it cannot be imported, pytest finds no test and fails.
pandapower: $(VENV)/.tests $(VENV)/.pandapower
	PYTHONPATH=$(VENV)/pandapower $(BIN)/pytest tests/inputs/grid/test_pandapower_flows.py tests/ac/test_pandapower.py

# Every lower bound in pyproject.toml, at exactly that version.
oldest: $(OLDEST)/.tests
	$(OLDEST)/bin/pytest -n 2 $(TESTS)

benchmark: $(VENV)/.product
	$(BIN)/python -m benchmarks

# A wheel and a git URL in new environments, with the demo and each optional extra.
installing: $(VENV)/.product
	$(BIN)/python -m benchmarks.installing

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.tests: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	@touch $@ $(VENV)/.product

$(VENV)/.pandapower: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --upgrade --no-warn-conflicts --target $(VENV)/pandapower 'pandapower~=3.5'
	@touch $@

$(OLDEST)/.tests: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv --clear $(OLDEST)
	grep -oE '"[a-z][^" ]*>=[0-9.]+"' pyproject.toml | sed 's/"//g; s/\[.*\]//; s/>=/==/' > $(OLDEST)/versions.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/versions.txt --editable '.[test]'
	@touch $@
