# Every target sets up what it needs in .venv. To choose a Python: make demo PYTHON=python3.12
PYTHON ?= python3
WORKERS ?= 2
BENCHMARKS ?= planning shortfall startup reaction load forecasts tracking

VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: help demo test lint docs bench soak

help:
	@echo "make demo   run a broker, the agent and an emulated chain for 30 s"
	@echo "make test   run the tests"
	@echo "make lint   check style, types and layers"
	@echo "make docs   write docs/schemas from the models"
	@echo "make bench  measure speed, memory and the quality of plans"
	@echo "make soak   put agents, nodes and Mosquitto through 200 faults"

demo: $(VENV)/runtime.stamp
	@$(BIN)/voraswap demo $(ARGS)

test: $(VENV)/dev.stamp
	@$(BIN)/python -m pytest --quiet --numprocesses $(WORKERS) $(ARGS)

lint: $(VENV)/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/runtime.stamp
	@$(BIN)/python -m voraswap_protocol.schemas docs/schemas

bench: $(VENV)/dev.stamp
	@for name in $(BENCHMARKS); do OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.$$name || exit; done

soak: $(VENV)/dev.stamp
	@$(BIN)/python -m benchmarks.soak $(ARGS)
	@$(BIN)/python -m pytest --quiet --capture=no benchmarks/test_cluster.py

# The target is pip, not python: where venv fails for want of ensurepip, it leaves a python behind.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
	  echo "voraswap needs Python 3.11 or later, but $(PYTHON) is $$($(PYTHON) --version 2>/dev/null || echo missing)."; \
	  echo "Name another: make $(MAKECMDGOALS) PYTHON=python3.12"; exit 1; } >&2
	@$(PYTHON) -m venv $(VENV) || { \
	  echo "Cannot make $(VENV). On Debian and Ubuntu, install python3-venv first." >&2; exit 1; }

$(VENV)/runtime.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing voraswap into $(VENV) ..."
	@$(INSTALL) --editable .
	@touch $@

$(VENV)/dev.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing voraswap and its test tools into $(VENV) ..."
	@$(INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/runtime.stamp
