PYTHON ?= python3
BIN := .venv/bin
PYTEST := pytest -n auto --maxprocesses 4 --dist loadgroup
# Or each of the tests' many processes would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

# The last of these names that runs, unless PYTHON is given.
python_among = $(if $(filter file,$(origin PYTHON)),$(lastword $(PYTHON) $(foreach name,$(1),$(shell \
	$(name) -c "" 2>/dev/null && echo $(name)))),$(PYTHON))

.PHONY: demo test test-quick test-pairs test-lowest test-newest test-newer-qgis test-windows lint fuzz plugin benchmarks

demo: .venv/installed
	mkdir -p demo
	$(BIN)/python sample_layers/demo.py demo

test: .venv/installed
	$(BIN)/$(PYTEST)

test-quick: .venv/installed
	$(BIN)/$(PYTEST) -m "not slow"

test-pairs: .venv/installed
	EVERY_PAIR=1 $(BIN)/pytest -n auto tests/specification/test_combinations.py

test-lowest: .venv-lowest/installed
	.venv-lowest/bin/$(PYTEST)

# Made afresh each time, since what is newest changes while the project does not.
test-newest:
	$(call python_among,$(addprefix python3.,12 13 14 15 16 17 18 19)) -m venv --clear .venv-newest
	.venv-newest/bin/python -m pip install --quiet uv
	.venv-newest/bin/uv pip install --quiet --python .venv-newest -e ".[dev]"
	.venv-newest/bin/$(PYTEST)

# The plugin's tests in conda-forge's QGIS 3.44, in English and in German. Needs micromamba.
NEWER_QGIS ?= /var/tmp/geokrige-qgis-3.44
test-newer-qgis: .venv/installed
	test -d $(NEWER_QGIS) || micromamba create --quiet --yes --prefix $(NEWER_QGIS) --channel conda-forge qgis=3.44.7
	GEOKRIGE_QGIS=$(NEWER_QGIS) $(BIN)/pytest tests/plugin
	GEOKRIGE_QGIS=$(NEWER_QGIS) GEOKRIGE_LOCALE=de_DE $(BIN)/pytest tests/plugin

# Python's Windows build under Wine, in a small Debian that is built once. Needs root and micromamba.
# There pytest may count only one core.
WINE_SYSTEM ?= /var/tmp/geokrige-wine
test-windows: .venv/installed
	PATH="$(CURDIR)/$(BIN):$$PATH" tests/windows/wine.sh $(WINE_SYSTEM) -m $(PYTEST) -n $$(nproc) --ignore tests/plugin </dev/null

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

fuzz: .venv/installed
	$(BIN)/python -m fuzz

plugin:
	$(PYTHON) qgis_plugin/build_zip.py

benchmarks: .venv/installed
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.models
	$(BIN)/python -m benchmarks.neighbourhoods
	$(BIN)/python -m benchmarks.barriers
	$(BIN)/python -m benchmarks.areas
	$(BIN)/python -m benchmarks.cancelling
	$(BIN)/python -m benchmarks.default
	$(BIN)/python -m benchmarks.trust
	$(BIN)/python -m benchmarks.covariates
	$(BIN)/python -m benchmarks.deliverables
	$(BIN)/python -m benchmarks.tracks
	$(BIN)/python -m benchmarks.varying
	$(BIN)/python -m benchmarks.time_and_depth
	$(BIN)/python -m benchmarks.seams
	$(BIN)/python -m benchmarks.coefficients
	$(BIN)/python -m benchmarks.cross_models
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.convergence
	$(BIN)/python -m benchmarks.bayes_coverage
	$(BIN)/python -m benchmarks.joint_bayes

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@

# What users install is held at its lower bounds; the test tools have none.
.venv-lowest/installed: pyproject.toml
	$(call python_among,python3.11) -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --quiet uv
	$(@D)/bin/uv pip compile --quiet --python $(@D) --resolution lowest-direct --extra dask --no-deps \
		pyproject.toml -o $(@D)/lowest.txt
	$(@D)/bin/uv pip install --quiet --python $(@D) --constraint $(@D)/lowest.txt -e ".[dev]"
	touch $@
