PYTHON ?= python3
BIN := .venv/bin
# Every version is pinned in constraints.txt; pyproject.toml holds the lower bounds.
# Nothing is compiled: where a pin has no wheel, pip takes the newest versions that have one.
PIP := $(BIN)/python -m pip install --quiet
install = $(PIP) --only-binary :all: --constraint constraints.txt --editable $(1) || \
	{ echo "The pinned versions do not suit this machine; trying the newest."; \
	$(PIP) --prefer-binary --editable $(1); }
# The tests start many processes, each of which would otherwise compile SciPy and Panel anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: app test quick lab site lint bench screenshots gallery kernels site-check wheel-check newest-check

app: .venv/.app
	$(BIN)/panel serve app --address localhost $(OPTIONS)

test: .venv/.test
	$(BIN)/python -m pytest -q -n 2 --dist worksteal $(OPTIONS)

quick: .venv/.test
	$(BIN)/python -m pytest -q -n 2 -m "not slow" $(OPTIONS)

lab: .venv/.lab
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter lab notebooks $(OPTIONS)

site: .venv/.site
	$(BIN)/python -m website $(OPTIONS)

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	npx --yes @biomejs/biome@2.6.11 lint --error-on-warnings

bench: .venv/.test
	$(BIN)/python -m benchmarks $(OPTIONS)

screenshots: .venv/.test
	$(BIN)/python -m assets.screenshots
	$(BIN)/python -m assets.tutorial_pictures

gallery: .venv/.test
	$(BIN)/python -m assets.gallery

kernels: .venv/.test
	$(BIN)/python -c "from spinlab.dynamics.compiled import loader; loader.wait_for_compiler()"

site-check: kernels
	$(BIN)/python -m website
	$(BIN)/python .ci/check_site.py

wheel-check: .venv/.test $(BIN)/uv
	$(BIN)/python .ci/check_install.py

newest-check: .venv/.test $(BIN)/uv
	$(BIN)/python .ci/check_newest.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "spinlab needs Python 3.11 or newer. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

$(BIN)/uv: | $(BIN)/python
	$(PIP) --constraint constraints.txt uv

.venv/.app: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing spinlab into .venv; this takes a minute."
	@$(call install,.)
	@touch $@

.venv/.lab .venv/.site .venv/.test: .venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing spinlab[$*] into .venv; this takes a few minutes."
	@$(call install,".[$*]")
	@touch $@ .venv/.app
