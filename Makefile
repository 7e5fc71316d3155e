# Every target sets up what it needs in .venv. To choose a Python: make demo PYTHON=python3.12
PYTHON ?= python3
WORKERS ?= 3
BENCHMARKS ?= speed.planning speed.objectives speed.startup speed.reaction speed.load speed.releases \
  speed.page speed.calibration speed.networks speed.rerouting quality.networks quality.calibration \
  quality.shortfall quality.forecasts quality.slow_search quality.purifying quality.tracking quality.key_tracking

VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: test-sequence reproduce-sequence steer-sequence
.PHONY: help demo test lint docs bench soak reproduce

help:
	@echo "make demo   run a broker, the agent and an emulated chain for 30 s"
	@echo "make test   run the tests"
	@echo "make lint   check style, types and layers"
	@echo "make docs   write docs/schemas and docs/reference/commands.md from the code"
	@echo "make bench  measure speed, memory and the quality of plans"
	@echo "make soak   put agents, nodes and Mosquitto through 200 faults; needs nats-server too"
	@echo "make reproduce           run the paper's experiments on the emulator"
	@echo "make test-sequence       test the SeQUeNCe bridge, in an environment of its own"
	@echo "make reproduce-sequence  run the paper's six-node cases on SeQUeNCe"
	@echo "make steer-sequence      let the agent calibrate itself on SeQUeNCe, beside fixed plans"

demo: $(VENV)/runtime.stamp
	@$(BIN)/voraswap demo $(ARGS)

# The tests start hundreds of processes, each of which would compile the source again without its bytecode.
test: $(VENV)/dev.stamp
	@PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest --quiet --numprocesses $(WORKERS) $(ARGS)

lint: $(VENV)/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/runtime.stamp
	@$(BIN)/python -m voraswap_protocol.schemas docs/schemas
	@$(BIN)/python -m voraswap_agent.cli.reference docs/reference/commands.md

bench: $(VENV)/dev.stamp
	@for name in $(BENCHMARKS); do OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.$$name $(ARGS) || exit; done

soak: $(VENV)/dev.stamp
	@$(BIN)/python -m benchmarks.faults.soak $(ARGS)
	@$(BIN)/python -m benchmarks.faults.mesh
	@OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.faults.machine
	@$(BIN)/python -m pytest --quiet --capture=no benchmarks/faults/test_cluster.py

reproduce: $(VENV)/dev.stamp
	@OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.paper.reproduce $(ARGS)

test-sequence: .venv-sequence/ready.stamp
	@.venv-sequence/bin/python -m pytest --quiet tests/sequence $(ARGS)

reproduce-sequence: .venv-sequence/ready.stamp
	@OPENBLAS_NUM_THREADS=1 .venv-sequence/bin/python -m benchmarks.paper.on_sequence $(ARGS)

steer-sequence: .venv-sequence/ready.stamp
	@OPENBLAS_NUM_THREADS=1 .venv-sequence/bin/python -m benchmarks.paper.steered_sequence $(ARGS)

# SeQUeNCe needs Python 3.12 to 3.14. Each candidate is run, because pyenv's shims exist even where they fail.
.venv-sequence/bin/pip:
	@for python in $(PYTHON) python3.12 python3.13 python3.14 "$$(pyenv root 2>/dev/null)"/versions/3.1[234]*/bin/python; do \
	  if "$$python" -c 'import sys; sys.exit(not (3, 12) <= sys.version_info < (3, 15))' 2>/dev/null; then \
	    "$$python" -m venv .venv-sequence && exit; fi; done; \
	  echo "SeQUeNCe needs Python 3.12 to 3.14 with venv, and none is on PATH or in pyenv." >&2; \
	  echo "Name one: make $(MAKECMDGOALS) PYTHON=/path/to/python3.12" >&2; exit 1

.venv-sequence/ready.stamp: pyproject.toml constraints.txt | .venv-sequence/bin/pip
	@echo "Installing voraswap and SeQUeNCe (800 MB) into .venv-sequence ..."
	@.venv-sequence/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
	  --constraint constraints.txt --editable '.[sequence]' hypothesis psutil pytest pytest-asyncio pytest-timeout
	@touch $@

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
