PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lock

demo: .venv/installed
	$(BIN)/safecheck check examples/spring.safe.toml

test: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2

# Needs uv. Run it after changing the dependencies in pyproject.toml.
lock:
	uv pip compile -q --universal --all-extras --no-header --no-annotate pyproject.toml -o requirements.lock

.venv/installed: pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -c requirements.lock -e .
	touch $@

.venv/installed-for-tests: .venv/installed
	$(BIN)/python -m pip install -q -c requirements.lock -e ".[test,lint,dask]"
	touch $@
