PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint docs figures bench-setup reproduce-quick test-newest test-lowest test-long

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[test,lint]"
	touch $@

demo: $(VENV)/.core
	$(BIN)/python examples/demo.py

# Two processes fill two cores. Each takes a run of neighbouring tests, which share their kernels.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -ra -n 2 --dist worksteal

test: $(VENV)/.dev
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.dev
	$(PYTEST) -m "slow and not default_flags"
	$(PYTEST) -m default_flags --default-flags

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[docs]"
	touch $@

# The site goes to build/site. A broken link or anchor is an error.
docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/site

figures: $(VENV)/.dev
	$(BIN)/python -m benchmarks.figures

bench-setup: $(VENV)/.core
	$(BIN)/python -m pip install --quiet -e ".[bench]"

reproduce-quick: bench-setup
	$(BIN)/python -m benchmarks.paper --quick

NEWEST_PYTHON ?= python3.13
test-newest:
	$(MAKE) PYTHON=$(NEWEST_PYTHON) VENV=.venv-newest .venv-newest/.dev
	.venv-newest/bin/python -m pip install --quiet --upgrade jax
	$(MAKE) VENV=.venv-newest test test-slow

# Every dependency that users install, at exactly its declared lower bound.
# scikit-learn 1.6's own test helpers do not import beside anndata without SCIPY_ARRAY_API.
test-lowest:
	$(PYTHON) -m venv .venv-lowest
	$(PYTHON) .ci/lowest_versions.py > .venv-lowest/pins.txt
	.venv-lowest/bin/python -m pip install --quiet -c .venv-lowest/pins.txt -e ".[test]"
	SCIPY_ARRAY_API=1 .venv-lowest/bin/python -m pytest -q -n 2 --dist worksteal

# The property tests on many more tables and damaged files than `make test` tries, and the tests
# marked "long", which every other run leaves out.
SEED ?= 1
test-long: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 -m "hypothesis or long" \
		--hypothesis-profile long --hypothesis-seed $(SEED)
