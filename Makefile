PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint validate main-paths extended benchmark versions clean

demo: $(VENV)/.core
	$(BIN)/jaxod demo

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile tests

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: $(VENV)/.peers main-paths
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder \
		--ignore validation/extended --ignore validation/main_paths validation

# With no conftest.py, and so with none of the settings that make the other tests compile faster.
main-paths: $(VENV)/.dev
	$(BIN)/pytest -n 2 --noconftest validation/main_paths

extended: $(VENV)/.peers
	$(BIN)/pytest -s validation/extended

benchmark: $(VENV)/.peers
	$(BIN)/python -m pip install --quiet --editable ".[benchmarks]"
	$(BIN)/python -m validation.benchmarks

versions: $(VENV)/.dev
	@$(BIN)/python -c 'import sys, jax, numpy; print("Python", sys.version.split()[0], "JAX", jax.__version__, "NumPy", numpy.__version__)'

clean:
	rm -rf $(VENV) .venv-newest build dist

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

$(VENV)/.peers: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev,peers]"
	touch $@
