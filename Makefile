PYTHON ?= python3
BIN := .venv/bin
SOURCES := -p meshsift.models -p meshsift.conf -p meshsift.pipeline -p meshsift.jobs
export MLFLOW_DISABLE_TELEMETRY := true
# Tests start hundreds of commands, and without bytecode each would parse the whole source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: light install demo test lint pytest dashboards papers clean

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

demo: light
	$(BIN)/meshsift demo

test: lint pytest

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .cache && ln -sfn .. .cache/meshsift
	MYPYPATH=.cache $(BIN)/mypy $(SOURCES)

pytest: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

dashboards: install
	$(BIN)/python -m meshsift.conf.dashboards.build

papers: install
	$(BIN)/python -m benchmarks.papers

clean:
	rm -rf .venv .cache .mypy_cache .ruff_cache build meshsift.egg-info meshsift-demo
