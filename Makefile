PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TOOLS := build/tools
PYTEST_FLAGS ?= -n auto --maxprocesses 4

# The machine that a wheelhouse is for.
SYSTEM ?= linux
PYTHON_VERSION ?= 3.11
EXTRAS ?= convert,sar,dask

# The interpreters of test-lowest and test-newest.
OLDEST_PYTHON ?= python3.11
NEWEST_PYTHON ?= python3.15

.PHONY: demo test test-large test-install test-windows test-lowest test-newest wheelhouse
.PHONY: fuzz-codecs bench lint docs

$(VENV)/installed: pyproject.toml setup.py geotiff_profiles/_pixels/_lzw.c
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

$(TOOLS)/installed:
	$(PYTHON) -m venv $(TOOLS)
	$(TOOLS)/bin/python -m pip install --quiet uv wheel
	touch $@

demo: $(VENV)/installed
	$(BIN)/python examples/demo.py demo-output

test: $(VENV)/installed
	$(BIN)/python -m pytest -q $(PYTEST_FLAGS)

test-large: $(VENV)/installed
	$(BIN)/python -m pytest -q -m large

test-install: $(VENV)/installed
	$(BIN)/python -m pytest -q tests/test_install.py -m install

test-windows: $(TOOLS)/installed
	$(TOOLS)/bin/python tools/wine.py --install
	$(TOOLS)/bin/python tools/wine.py examples/demo.py build/windows/demo-output
	$(TOOLS)/bin/python tools/wine.py -m pytest -q -rfEs

test-lowest: $(TOOLS)/installed
	$(TOOLS)/bin/python tools/lowest_pins.py > build/lowest.txt
	$(OLDEST_PYTHON) -m venv --clear build/lowest
	$(TOOLS)/bin/uv pip install --quiet --python build/lowest -c build/lowest.txt --editable '.[dev]'
	build/lowest/bin/python -m pytest -q $(PYTEST_FLAGS)

# Only sarpy asks for h5py, for formats that no test reads, and its wheels for a new Python come late.
test-newest: $(TOOLS)/installed
	echo h5py > build/excluded.txt
	$(NEWEST_PYTHON) -m venv --clear build/newest
	$(TOOLS)/bin/uv pip install --quiet --python build/newest --upgrade \
		--excludes build/excluded.txt --editable '.[dev]'
	build/newest/bin/python -m pytest -q $(PYTEST_FLAGS)

wheelhouse: $(TOOLS)/installed
	$(TOOLS)/bin/python tools/wheelhouse.py $(SYSTEM) wheelhouse/$(SYSTEM) \
		--python $(PYTHON_VERSION) --extras '$(EXTRAS)'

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
	$(BIN)/python benchmarks/checking.py
	$(BIN)/python benchmarks/memory.py
	$(BIN)/python benchmarks/series.py
	$(BIN)/python benchmarks/regrid.py
	$(BIN)/python benchmarks/ortho.py
	$(BIN)/python benchmarks/repair.py

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/installed
	$(BIN)/python docs/rule_tables.py
