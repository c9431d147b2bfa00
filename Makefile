PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed

.PHONY: demo quick test lint bench lock setup

demo: setup
	$(BIN)/sdchain run tools/sdchain_tools/examples/demo.toml -o build/demo

quick: setup
	$(BIN)/pytest -n auto --dist worksteal -m "not slow"

test: setup
	@tools/setup/system-packages.sh verilator g++ ghdl
	$(BIN)/pytest -n auto --dist worksteal

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

bench: setup
	$(BIN)/python tools/benchmarks/model.py

# Needs uv. The lock names versions only, so it installs from whichever index pip is set to use.
lock:
	uv pip compile pyproject.toml --quiet --all-extras --universal --python-version 3.11 \
		--no-annotate --custom-compile-command "make lock" -o requirements.lock

setup: $(INSTALLED)
	@tools/setup/system-packages.sh iverilog

$(INSTALLED): pyproject.toml requirements.lock
	@tools/setup/virtual-env.sh "$(PYTHON)" "$(VENV)"
	@touch $@
