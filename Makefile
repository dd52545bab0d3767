PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-all lint docs bench gpu-check

run: .venv/installed
	mkdir -p results
	$(BIN)/jaxrel run sweeps/example.toml --out results/example.parquet

test: .venv/installed-test
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m "not thorough"

test-all: .venv/installed-test
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

bench: .venv/installed-bench
	$(BIN)/python benchmarks/run.py

# NVIDIA's libraries take 6 GB, so they get an environment of their own.
gpu-check: .venv-gpu/installed
	.venv-gpu/bin/python benchmarks/gpu_check.py $(ONLY)

.venv-gpu/installed: pyproject.toml
	$(PYTHON) -m venv .venv-gpu
	.venv-gpu/bin/python -m pip install --quiet --editable ".[cuda]"
	touch $@

# A .venv made by other tools may have no pip.
$(BIN)/pip:
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	test -x $@ || $(BIN)/python -m ensurepip --default-pip

# Each stamp file records that one set of packages is installed and up to date.
.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ .venv/installed
