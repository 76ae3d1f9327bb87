# The first of these that is a supported Python. Override with `make PYTHON=...`.
PYTHON ?= $(shell for p in python3 python3.13 python3.12 python3.11; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
BIN := .venv/bin
NATIVE := $(shell find tusq_ftqc/_native -type f)
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check

.PHONY: demo test lint strict-build clean

demo: .venv/built
	mkdir -p out
	$(BIN)/tusq collect --circuits circuits/code=cultivation,d=3,*.stim --decoders perfectionist --metadata_func auto \
		--max_shots 1_000_000_000_000 --save_resume_filepath out/demo.csv
	$(BIN)/tusq plot --in out/demo.csv --out out/demo.png
	@echo "The results are in out/demo.csv and out/demo.png."

test: .venv/dev
	$(BIN)/pytest -n auto

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

strict-build: .venv/dev
	$(BIN)/pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir build/strict . -C cmake.define.TUSQ_WERROR=ON

clean:
	rm -rf .venv build out

$(BIN)/pip:
	$(if $(PYTHON),,$(error tusq-ftqc needs Python 3.11 or later. Name one with `make PYTHON=...`))
	$(PYTHON) -m venv .venv

.venv/built: pyproject.toml $(NATIVE) | $(BIN)/pip
	$(INSTALL) --editable .
	touch $@

.venv/dev: pyproject.toml $(NATIVE) | $(BIN)/pip
	$(INSTALL) --editable '.[dev]'
	touch $@ .venv/built
