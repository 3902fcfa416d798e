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
	$(BIN)/python -m pytest -q tests/test_install.py -m install

fuzz-codecs: $(VENV)/installed
	mkdir -p build
	MALLOC_PERTURB_=165 $(BIN)/python tests/fuzz_codecs.py --last build/round
	gcc -shared -fPIC -g -O1 -fsanitize=address,undefined -fno-sanitize-recover=all \
		-I"$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))')" \
		geotiff_profiles/_pixels/_lzw.c -o build/sanitized.so
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so)" ASAN_OPTIONS=detect_leaks=0 \
		$(BIN)/python tests/fuzz_codecs.py --last build/round --module build/sanitized.so our-lzw lzw

bench: $(VENV)/installed
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/memory.py
	$(BIN)/python benchmarks/series.py
	$(BIN)/python benchmarks/regrid.py
	$(BIN)/python benchmarks/repair.py

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/installed
	$(BIN)/python docs/rule_tables.py
