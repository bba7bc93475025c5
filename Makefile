PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOCK := $(BIN)/uv pip compile pyproject.toml --extra dask --extra ica --universal --python-version 3.11 \
	--generate-hashes --no-header --no-annotate --quiet

.PHONY: demo install bytecode test lint bench validate wheels docs generated lock

demo: install
	$(BIN)/bids_autoreject --demo demo

install: $(VENV)/.runtime bytecode

# As pip does for other packages. Where Python may not save it, each start would compile the source.
bytecode: $(VENV)/.runtime
	$(BIN)/python -m compileall -q bids_autoreject
	$(BIN)/python -c "from bids_autoreject.reports.page import *; compressed_plotly(save=True)"

test: $(VENV)/.development bytecode
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.development bytecode
	$(BIN)/python -m benchmarks $(ARGS)

validate: $(VENV)/.development
	$(BIN)/python -m benchmarks.validate build/validation

wheels: $(VENV)/.release
	rm -f dist/bids_autoreject-*.whl
	$(BIN)/python hatch_build.py dist

docs: $(VENV)/.release
	NO_MKDOCS_2_WARNING=1 PATH="$(BIN):$$PATH" $(BIN)/mkdocs build --strict

generated: install
	$(BIN)/bids_autoreject --bids-exec-spec > boutiques.json
	$(BIN)/python -c "from bids_autoreject.cli.descriptions import *; print(options_page(), end='')" \
		> docs/options.md

lock: $(VENV)/.development
	$(LOCK) --group dev --output-file requirements-dev.lock
	$(LOCK) --constraint requirements-dev.lock --output-file requirements.lock
	$(LOCK) --constraint requirements-dev.lock --group wheels --group docs \
		--output-file requirements-release.lock

$(VENV)/.runtime: requirements.lock pyproject.toml
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and \
		'Python 3.11 or later is needed. Name one: make PYTHON=python3.11')"
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-deps --require-hashes -r requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@

$(VENV)/.development: $(VENV)/.runtime requirements-dev.lock
	$(BIN)/python -m pip install --quiet --no-deps --require-hashes -r requirements-dev.lock
	touch $@

$(VENV)/.release: $(VENV)/.runtime requirements-release.lock
	$(BIN)/python -m pip install --quiet --no-deps --require-hashes -r requirements-release.lock
	touch $@
