PYTHON ?= python3
BIN := .venv/bin
SOURCES := -p meshsift.models -p meshsift.conf -p meshsift.pipeline -p meshsift.jobs
KERNEL_TESTS := tests/models/test_changes.py tests/models/test_places.py tests/models/test_levels.py
export MLFLOW_DISABLE_TELEMETRY := true
# Tests start hundreds of commands, and without bytecode each would parse the whole source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: light install demo test lint style scripts types layout pytest coverage hooks dashboards reference papers clean

INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --constraint constraints.txt

light: .venv/light

install: .venv/installed

$(BIN)/uv:
	$(PYTHON) -m venv .venv && $(BIN)/pip install --quiet uv

.venv/light: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) --excludes light.txt --editable .
	touch $@

.venv/installed: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) --editable ".[dev]"
	touch $@ .venv/light

# Prettier, ESLint and axe-core. Only the checks need them.
NODE_TOOLS := node_modules/.package-lock.json

$(NODE_TOOLS): package-lock.json
	npm ci --silent

demo: light
	$(BIN)/meshsift demo

test: lint pytest

lint: style scripts types layout

style: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

scripts: $(NODE_TOOLS)
	npm run --silent lint

# mypy and import-linter need the four folders inside one that is called meshsift.
.cache/meshsift:
	mkdir -p .cache && ln -sfn .. $@

types: install | .cache/meshsift
	MYPYPATH=.cache $(BIN)/mypy $(SOURCES)

layout: install | .cache/meshsift
	PYTHONPATH=.cache $(BIN)/lint-imports --no-cache --no-logo

# Many tests wait for servers, so three processes keep two cores busier than two do.
pytest: install $(NODE_TOOLS)
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder $(ARGS)

# Compiled kernels cannot be traced, so their own tests run a second time as plain Python.
coverage: install $(NODE_TOOLS)
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder --cov --cov-report= $(ARGS)
	NUMBA_DISABLE_JIT=1 $(BIN)/pytest --cov --cov-append --cov-report=term --cov-report=html $(KERNEL_TESTS)

hooks: install
	$(BIN)/pre-commit install

dashboards: install
	$(BIN)/python -m meshsift.conf.dashboards.build

reference: install
	$(BIN)/python -m docs.generate

papers: install
	$(BIN)/python -m benchmarks.papers

clean:
	rm -rf .venv .cache .mypy_cache .ruff_cache node_modules build meshsift.egg-info meshsift-demo
