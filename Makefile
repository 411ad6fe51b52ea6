PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint test-slow test-examples test-install test-docker test-windows bench fuzz pin docs results system

run: .venv/installed system
	$(BIN)/python -m cosim --scenario highway_2way

test: .venv/installed-dev system
	$(BIN)/python -m pytest -n logical --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict

test-slow: .venv/installed-dev system
	$(BIN)/python -m pytest -n logical --dist worksteal -m slow

# Runs the docs' commands and code as they are shown.
test-examples: .venv/installed-dev system
	$(BIN)/python -m pytest -n logical --dist worksteal -m examples

# Installs a wheel and a git URL into clean environments.
test-install: .venv/installed-dev system
	$(BIN)/python -m pytest -n logical --dist worksteal -m packaging

# Builds and runs the Dockerfile with no Docker engine. Needs root, buildah and debootstrap.
test-docker: .venv/installed
	bash docker/test-with-buildah.sh

# Runs the Windows wheels under Wine, outside CI. Needs micromamba, wine, wine64 and binutils-mingw-w64-x86-64.
test-windows: .venv/installed
	bash tests/windows/prepare-wine.sh $(BIN)/python .venv/wine
	.venv/wine/python -P -m pytest --noconftest -p no:cacheprovider -m windows tests/windows

bench: .venv/installed-dev system
	$(BIN)/python -m benchmarks $(ONLY)

fuzz: .venv/installed-dev
	$(BIN)/python -m pytest -n logical --dist worksteal --hypothesis-profile fuzz -m slow tests/traffic/test_fuzz.py

pin: .venv/installed system
	$(BIN)/python -m tools.pin_results

docs: .venv/installed
	$(BIN)/python -m tools.scenario_keys

# Works out the docs' tables of results again. ONLY=name picks some.
results: .venv/installed system
	$(BIN)/python -m tools.results $(ONLY)

system:
	@sh tools/system-packages.sh libraries

$(BIN)/pip:
	@sh tools/system-packages.sh python "$(PYTHON)"
	"$(PYTHON)" -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet -e .
	@$(BIN)/python -m compileall -q cosim scheduler
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	@$(BIN)/python -m compileall -q cosim scheduler
	@touch .venv/installed $@
