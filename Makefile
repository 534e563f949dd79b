PYTHON ?= python3
# The range of pyproject.toml. Each is a version, which uv finds or fetches, or a path.
OLDEST ?= 3.11
NEWEST ?= 3.14
export MLFLOW_DISABLE_TELEMETRY := true
export DVC_NO_ANALYTICS := 1

.PHONY: run test test-all test-versions repro ui lint stress benchmark setup

run: setup
	@.venv/bin/ropex $(ARGS)

test: setup
	.venv/bin/pytest -n auto --dist loadgroup -m "not slow" $(ARGS)

test-all: setup
	.venv/bin/pytest -n auto --dist loadgroup $(ARGS)

test-versions: setup
	.ci/versions $(OLDEST) lowest-direct $(EXTRAS)
	.ci/versions $(NEWEST) highest $(EXTRAS)

repro: setup
	PATH="$(CURDIR)/.venv/bin:$$PATH" dvc repro $(ARGS)

ui: setup
	.venv/bin/ropex ui $(ARGS)

lint: setup
	.venv/bin/ruff check
	.venv/bin/ruff format --check
	.venv/bin/mypy

stress: setup
	.venv/bin/python -m experiments benchmark stress

benchmark: setup
	.venv/bin/pip install --quiet -c constraints.txt -e ".[benchmark]"
	.venv/bin/python -m experiments benchmark $(ONLY)

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@echo "Installing into .venv, which takes a minute or two."
	@test -x .venv/bin/python || $(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet -c constraints.txt -e ".[dev]"
	@touch $@
