PYTHON ?= python3
BIN := .venv/bin
# Every version is pinned in constraints.txt; pyproject.toml holds the lower bounds.
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: app test lab lint bench screenshots wheel-check

app: .venv/.app
	$(BIN)/panel serve app --address localhost $(OPTIONS)

test: .venv/.test
	$(BIN)/python -m pytest -q -n 2 --dist loadfile $(OPTIONS)

lab: .venv/.lab
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter lab notebooks $(OPTIONS)

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.test
	$(BIN)/python -m benchmarks $(OPTIONS)

screenshots: .venv/.test
	$(BIN)/python -m assets.screenshots

wheel-check: .venv/.test
	$(BIN)/python .ci/check_install.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "spinlab needs Python 3.11 or newer. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.app: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing spinlab into .venv; this takes a minute."
	$(INSTALL) .
	@touch $@

.venv/.lab .venv/.test: .venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing spinlab[$*] into .venv; this takes a few minutes."
	$(INSTALL) ".[$*]"
	@touch $@ .venv/.app
