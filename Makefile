PYTHON ?= python3
EXTRAS ?= console,metrics
WHEELS ?= wheels
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: install demo test test-long manual bench wheels lint generate

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: install
	$(BIN)/fedglm demo

test: install
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not long" -rs

test-long: install
	$(BIN)/pytest --numprocesses 3 --dist worksteal -m long

manual: install
	$(BIN)/mkdocs build

bench: install
	$(BIN)/python -m benchmarks.speed --plot docs/images/speed.png
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.sites
	$(BIN)/python -m benchmarks.cluster
	$(BIN)/python -m benchmarks.reading

wheels:
	$(PYTHON) -m pip wheel --quiet --wheel-dir $(WHEELS) ".[$(EXTRAS)]"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports
	$(BIN)/python tools/generate_proto.py --check
	$(BIN)/python tools/generate_signatures.py --check
	$(BIN)/python tools/generate_reference.py --check

generate: install
	$(BIN)/python tools/generate_proto.py
	$(BIN)/python tools/generate_signatures.py
	$(BIN)/python tools/generate_reference.py
