PYTHON ?= python3
VENV := .venv
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)
PLAYERS := tests/players/node_modules/.installed

.PHONY: repro test test-quick lint test-services bytecode

# Trains the models in params.yaml. DVC needs telling if this is an unpacked zip and not a clone.
repro: $(VENV)/.installed
	@test -e .git || $(VENV)/bin/dvc config --local core.no_scm true
	$(VENV)/bin/dvc repro

test: $(VENV)/.installed-dev $(PLAYERS)
	$(MAKE) --no-print-directory -j2 lint test-quick

test-quick: bytecode $(PLAYERS)
	$(VENV)/bin/pytest -n 2 --dist loadgroup -m "not services"

lint: $(VENV)/.installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

# The slow ones: Slurm, an MLflow server, a DVC remote, installs from a wheel and from git, a whole fit.
test-services: bytecode $(PLAYERS)
	$(VENV)/bin/pytest -n 2 --dist loadgroup -m services

# The tests start many commands, and each would compile the source again under PYTHONDONTWRITEBYTECODE.
bytecode: $(VENV)/.installed-dev
	$(VENV)/bin/python -m compileall -q src

$(VENV)/.installed: pyproject.toml constraints.txt
	test -x $(VENV)/bin/python || $(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet -c constraints.txt -e ".[live]"
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(VENV)/bin/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	$(VENV)/bin/python -m pip install --quiet -c constraints.txt --no-deps tinysoundfont  # its PyAudio needs a compiler
	touch $@

# Real NAM Core judges the exports. Without Node, those tests are skipped and say so.
$(PLAYERS): tests/players/package.json
	if command -v npm >/dev/null; then npm install --prefix tests/players --no-package-lock --no-audit --no-fund && touch $@; fi
