PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests run in parallel, so each keeps to one BLAS thread.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --dist worksteal
NODE_OPCUA := tests/live/node_opcua

.PHONY: demo test test-slow test-long test-wheel test-lowest node-opcua lint docs pictures bench

demo: $(VENV)/.installed
	$(BIN)/sysid-mpc run pipelines/quad-tank.toml

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow

test-long: $(VENV)/.installed-dev
	$(PYTEST) -m long

test-wheel: $(VENV)/.installed-dev
	$(BIN)/python .ci/wheel.py

test-lowest:
	$(PYTHON) .ci/lowest.py $(TESTS)

node-opcua: $(NODE_OPCUA)/node_modules/.package-lock.json

$(NODE_OPCUA)/node_modules/.package-lock.json: $(NODE_OPCUA)/package-lock.json
	cd $(NODE_OPCUA) && npm ci --ignore-scripts --no-audit --no-fund --loglevel=error

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

pictures: $(VENV)/.installed-dev
	$(BIN)/python -m docs.make_pictures
	$(BIN)/python -m docs.make_screenshots
	$(BIN)/python docs/make_sample.py

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
