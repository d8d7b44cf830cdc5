VENV ?= .venv
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := $(VENV)/Scripts
CMDSTAN_IN_ENV := Library/bin/cmdstan
else
PYTHON ?= python3
BIN := $(VENV)/bin
CMDSTAN_IN_ENV := bin/cmdstan
endif

# test-cmdstan uses the CmdStan that CMDSTAN names, or else installs the one in environment.yml.
CONDA ?= $(shell command -v micromamba || command -v mamba || command -v conda)
CMDSTAN_ENV ?= $(HOME)/.cache/pydemog-cmdstan
TESTED_CMDSTAN := $(or $(CMDSTAN),$(CMDSTAN_ENV)/$(CMDSTAN_IN_ENV))

.PHONY: demo test test-slow test-cmdstan docs empty-manual lint check-install

demo: $(VENV)/.installed
	$(BIN)/pydemog example aphids --out results/aphids --seed 1

test: $(VENV)/.installed-test
	$(BIN)/pytest -n auto --dist loadfile -m "not cmdstan and not slow"

test-slow: $(VENV)/.installed-test
	$(BIN)/pytest -n auto -m "slow and not cmdstan"

test-cmdstan: $(VENV)/.installed-test $(if $(CMDSTAN),,$(CMDSTAN_ENV)/.installed)
	CMDSTAN="$(TESTED_CMDSTAN)" $(BIN)/python scripts/compile_programs.py
	CMDSTAN="$(TESTED_CMDSTAN)" $(BIN)/pytest -n auto --dist loadfile -m cmdstan

docs: $(patsubst %.ipynb,build/manual/%.md,$(wildcard notebooks/*.ipynb))
	mkdir -p build/manual/tests/released
	cp -R README.md CHANGELOG.md docs stan build/manual
	cp tests/released/README.md build/manual/tests/released
	$(BIN)/mkdocs build

# Run a notebook in a folder of its own. It must finish, and show a plot.
build/manual/notebooks/%.md: notebooks/%.ipynb $(VENV)/.installed-docs empty-manual
	mkdir -p build/run/$* && cp $< build/run/$*
	$(BIN)/python -m nbconvert --execute --to markdown --output-dir $(@D) build/run/$*/$*.ipynb
	grep -q '\.png)' $@

empty-manual:
	rm -rf build/manual build/run

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-install: $(VENV)/.installed-test
	$(BIN)/python scripts/check_install.py $(ARGS)

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-test: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch $@ $(VENV)/.installed

$(VENV)/.installed-docs: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	touch $@ $(VENV)/.installed

$(CMDSTAN_ENV)/.installed: environment.yml
	@test -n "$(CONDA)" || { echo "Install micromamba or conda, or set CMDSTAN to a CmdStan of your own."; exit 1; }
	cmp -s environment.yml $@ || "$(CONDA)" env create --yes --quiet --prefix "$(CMDSTAN_ENV)" --file environment.yml
	cp environment.yml $@
