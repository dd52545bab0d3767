PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# On a new Python, pip would rather build an old pandas for ten minutes than take an older lifelines.
BINARY := --prefer-binary --only-binary pandas

.PHONY: run test test-all test-features test-wheel test-oldest lint docs bench gpu-check

run: $(VENV)/installed
	mkdir -p results
	$(BIN)/jaxrel run sweeps/example.toml --out results/example.parquet

test: $(VENV)/installed-test
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m "not thorough"

test-all: $(VENV)/installed-test
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

test-features: $(VENV)/installed-test
	set -f; $(BIN)/python -m pytest --numprocesses 2 --dist loadfile $$(grep -v '^#' .ci/slow-features)

test-wheel:
	.ci/wheel $(PYTHON)

test-oldest:
	.ci/wheel $(PYTHON) oldest

lint: $(VENV)/installed-dev $(VENV)/numpy-types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONPATH=$(VENV)/numpy-types $(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

bench: $(VENV)/installed-bench
	$(BIN)/python benchmarks/run.py

# NVIDIA's libraries take 6 GB, so they get an environment of their own.
gpu-check: .venv-gpu/installed
	.venv-gpu/bin/python benchmarks/gpu_check.py $(ONLY)

.venv-gpu/installed: pyproject.toml
	$(PYTHON) -m venv .venv-gpu
	.venv-gpu/bin/python -m pip install --quiet $(BINARY) --editable ".[cuda]"
	touch $@

# With the overloads of NumPy 2.6, mypy 2.5 takes minutes over one `np.abs(a - b[c])`.
$(VENV)/numpy-types: | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --only-binary numpy --target $@ "numpy<2.6"

# An environment made by other tools may have no pip.
$(BIN)/pip:
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	test -x $@ || $(BIN)/python -m ensurepip --default-pip

# Each stamp file records that one set of packages is installed and up to date.
$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet $(BINARY) --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet $(BINARY) --editable ".[$*]"
	touch $@ $(VENV)/installed
