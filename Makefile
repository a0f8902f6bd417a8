# `make demo` and `make test` each create .venv and install what they need.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --prefer-binary --constraint constraints.txt --editable
# As pip does for a wheel. Under PYTHONDONTWRITEBYTECODE nothing else would, and every start would pay.
BYTECODE := $(BIN)/python -m compileall -q l2o

.PHONY: demo test lint benchmark install

demo: install
	$(BIN)/python -m l2o.demo

# The kernels are compiled first, or every test process would compile its own.
test: .venv/has-test
	$(BIN)/python -c "from l2o.solver import load_kernels; load_kernels(grid=True)"
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

SHARED ?= ../shared
benchmark: .venv/has-benchmark
	$(BIN)/python benchmarks/run.py --shared $(SHARED) --write

install: .venv/installed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	$(BYTECODE)
	touch $@

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[$*]"
	$(BYTECODE)
	touch $@ .venv/installed
