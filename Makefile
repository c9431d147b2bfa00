PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
COMPILE := uv pip compile pyproject.toml --quiet --python-version 3.11 --no-annotate \
	--custom-compile-command "make lock"

# The tests start Python hundreds of times, and each start would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test lint bench lock setup icarus

demo: $(VENV)/.with-core icarus
	$(BIN)/sdchain run tools/sdchain_tools/examples/demo.toml -o build/demo

quick: setup
	$(BIN)/pytest -n auto --dist worksteal -m "not slow"

test: setup
	@tools/setup/system-packages.sh verilator g++ ghdl ccache
	OBJCACHE=ccache $(BIN)/pytest -n auto --dist worksteal

lint: $(VENV)/.with-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

bench: $(VENV)/.with-dev
	$(BIN)/python tools/benchmarks/model.py

# Needs uv. The locks name versions only, so they install from whichever index pip is set to use.
lock:
	$(COMPILE) --universal --all-extras -o requirements.lock
	$(COMPILE) --universal --resolution lowest-direct --upgrade -o tools/setup/lowest.lock

setup: $(VENV)/.with-all icarus

icarus:
	@tools/setup/system-packages.sh iverilog

EXTRAS_core :=
EXTRAS_dev := dev
EXTRAS_all := dev,synth,cluster,verilator

$(VENV)/.with-%: pyproject.toml requirements.lock
	@tools/setup/virtual-env.sh "$(PYTHON)" "$(VENV)" "$(EXTRAS_$*)"
	@touch $@
