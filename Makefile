PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo ui test lint

demo: .venv/installed
	$(BIN)/hil demo tank

ui: .venv/installed-ui
	$(BIN)/hil ui

test: .venv/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-ui: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[ui]"
	touch $@ .venv/installed

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed .venv/installed-ui
