PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint plugin benchmarks

demo: .venv/installed
	mkdir -p demo
	$(BIN)/python sample_layers/demo.py demo

test: .venv/installed
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

plugin:
	$(PYTHON) qgis_plugin/build_zip.py

benchmarks: .venv/installed
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.convergence
	$(BIN)/python -m benchmarks.bayes_coverage

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@
