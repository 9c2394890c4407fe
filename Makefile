# Every target sets up what it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest

.PHONY: demo test lint test-slurm test-install benchmark

demo: $(VENV)/.demo
	$(BIN)/python examples/demo.py

test: lint
	$(PYTEST) -q -n 2 --dist loadfile -m "not slurm and not install"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs root, and Debian's slurm-wlm, slurm-wlm-torque, munge and iproute2.
test-slurm: $(VENV)/.dev
	deploy/one-node-slurm.sh $(PYTEST) -q -m slurm

test-install: $(VENV)/.dev
	$(PYTEST) -q -m install

benchmark: $(VENV)/.dev
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[sklearn]"
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@
