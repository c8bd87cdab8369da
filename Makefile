PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Most tests wait for a broker or a process, so a few more than there are cores can run at once.
JOBS ?= 3
FAULTS ?= 100
SEED ?= 1

.PHONY: run test test-quick lint bench kafka chaos

run: $(VENV)/.installed
	@$(BIN)/streamfair demo

test: $(VENV)/.installed-dev
	@tests/get-tools $(BIN)/python
	$(BIN)/pytest -q -n $(JOBS) --dist worksteal

# All that needs no broker or browser, but for the slowest tests.
test-quick: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n $(JOBS) --dist worksteal -m "not needs_tools and not slow"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# About 10 minutes. ONLY names modules of tests/benchmarks, as in `ONLY="replay rota"`, or `all`.
bench: $(VENV)/.installed-dev .venv-peers/.installed
	$(BIN)/python -m tests.benchmarks $(ONLY)

kafka: $(VENV)/.installed-dev
	@exec $(BIN)/python -m tests.support.kafka

# About 12 minutes. `make chaos FAULTS=20 SEED=7` is shorter, and another run.
chaos: $(VENV)/.installed-dev
	@exec $(BIN)/python -m tests.support.kafka.chaos --faults $(FAULTS) --seed $(SEED) $(BROKERS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"streamfair needs Python 3.11 or later; name one, as in: make run PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.installed

.venv-peers/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet --editable '.[peers]'
	@touch $@
