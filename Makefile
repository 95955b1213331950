PYTHON ?= python3
BIN := .venv/bin
TYPING := .venv/typing/sme_impact
# As flows/cli/launch.py tunes the command.
TUNED := OPENBLAS_NUM_THREADS=1 POLARS_ENGINE_AFFINITY=in-memory
PYTEST := $(TUNED) $(BIN)/pytest --numprocesses 2 --dist loadgroup --quiet

.PHONY: study install test test-slow check docs reference bench constraints

study: install
	@$(BIN)/sme-impact study

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sme-impact needs Python 3.11 or later: try make PYTHON=python3.11")'
	@echo "Installing into .venv (a minute or two)" >&2
	@$(PYTHON) -m venv .venv
	@$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dask,dev,docs]'
	@# mypy and Pyright cannot follow setuptools' package-dir, so link the installed layout.
	@rm -rf $(TYPING) && mkdir -p $(TYPING)
	@for part in api/__init__.py data schemas transforms reports flows; do ln -s ../../../$$part $(TYPING)/; done
	@$(BIN)/python -m compileall -q api schemas transforms reports flows
	@touch $@

test: install
	$(PYTEST) -m 'not slow'

# The tests that publish or weigh many times over, or wait on real servers, kills, clusters or a browser.
test-slow: install
	$(PYTEST) -m slow

check: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy docs/tools

# The manual as a site that needs no server: open site/index.html. A broken link or anchor fails.
docs: install
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build --strict

# Write docs/reference/ again, after a change to a column, a table, a rule or an option.
reference: install
	$(BIN)/python docs/tools/reference.py

bench: install
	$(BIN)/python benchmarks/speed.py

# Pin what is installed, after an upgrade that the tests have passed.
constraints:
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt
