PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Most tests wait for a broker or a process, so a few more than there are cores can run at once.
JOBS ?= 4
# A worker takes a whole file, so that its fixtures are built once. tests/conftest.py sets the order.
PARALLEL := -q -n $(JOBS) --dist loadfile --no-loadscope-reorder
FAULTS ?= 100
SEED ?= 1
ENGINE ?= $(if $(shell command -v docker),docker,podman)

# Python compiles each module when it is first used, and keeps the result. That is much quicker
# than having pip compile all of them, or than compiling in each of the tests' processes.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-quick tools programs lint bench kafka chaos image-check

run: $(VENV)/.installed
	@$(BIN)/streamfair demo

test: tools
	$(BIN)/pytest $(PARALLEL)

# All that needs no broker or browser, but for the slowest tests.
test-quick: $(VENV)/.installed-dev
	$(BIN)/pytest $(PARALLEL) -m "not needs_tools and not slow"

# What the tests run against. The programs need no Python, so `make --jobs` gets them meanwhile.
tools: programs $(VENV)/.installed-dev
	@$(BIN)/python -m tests.support.kafka fetch || [ -n "$$STREAMFAIR_TEST_KAFKA" ]

programs:
	@tests/get-tools

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# 10 to 15 minutes. ONLY names modules of tests/benchmarks, as in `ONLY="replay rota"`, or `all`.
bench: $(VENV)/.installed-dev .venv-peers/.installed
	$(BIN)/python -m tests.benchmarks $(ONLY)

kafka: $(VENV)/.installed-dev
	@exec $(BIN)/python -m tests.support.kafka

# 11 to 14 minutes. `make chaos FAULTS=20 SEED=7` is shorter, and another run.
chaos: $(VENV)/.installed-dev
	@exec $(BIN)/python -m tests.support.kafka.chaos --faults $(FAULTS) --seed $(SEED) $(BROKERS)

# Not a part of CI. ENGINE may have options of its own, and RUN_OPTIONS are for its build and run.
image-check: tools
	@exec $(BIN)/python -m tests.deploy.image_check --engine='$(ENGINE)' --run-options='$(RUN_OPTIONS)'

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"streamfair needs Python 3.11 or later; name one, as in: make run PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	@touch $@ $(VENV)/.installed

.venv-peers/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet --editable '.[peers]'
	@touch $@
