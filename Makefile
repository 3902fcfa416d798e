PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-large test-install fuzz-codecs bench lint docs

$(VENV)/installed: pyproject.toml setup.py geotiff_profiles/_pixels/_lzw.c
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

demo: $(VENV)/installed
	$(BIN)/python examples/demo.py demo-output

test: $(VENV)/installed
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4

test-large: $(VENV)/installed
	$(BIN)/python -m pytest -q -m large

test-install: $(VENV)/installed
	$(BIN)/python -m pytest -q -n 2 -m install

bench: $(VENV)/installed
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/memory.py
	$(BIN)/python benchmarks/series.py

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/installed
	$(BIN)/python docs/rule_tables.py
