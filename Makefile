# `make run` and `make test` each set up .venv first, with the pinned versions.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint docs setup

run: .venv/.product
	$(BIN)/mmhp reproduce $(ARGS)

test: .venv/.tools
	$(BIN)/pytest $(ARGS)

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.tools
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs
	@echo "Open build/docs/index.html"

setup: .venv/.product

.venv/.product: requirements.txt pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --requirement requirements.txt
	$(BIN)/pip install --quiet --no-deps --editable .
	touch $@

# The GPU solver goes in without Triton: the tests use only its CPU route.
.venv/.tools: .venv/.product requirements-dev.txt
	$(BIN)/pip install --quiet --requirement requirements-dev.txt
	$(BIN)/pip install --quiet --no-deps torch-linear-assignment==0.1.0
	touch $@
