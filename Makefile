PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
C_FILES = $(shell find bench csrc examples tests verify -name '*.[ch]' -o -name '*.cpp')
# ruff finds *.py by itself, but not Python scripts with no suffix.
SCRIPTS = $(shell grep -rlI '^.!/usr/bin/env python3' tools .ci)
NATIVE := setup.py $(shell find csrc -type f)
# Some of gcc's warnings come from its optimizer, and none of clang's do.
strict_build = CC=$(1) LDSHARED="$(1) -shared" CFLAGS="$(2) -Wall -Wextra -Werror" \
    $(BIN)/python setup.py -q build --force --build-base=build/$(1)

.PHONY: demo test soak test-arm test-examples test-compatibility test-cpython test-kernels test-libraries test-planted test-threads test-install verify verify-litmus sanitize lint format bench dist install-lib clean

demo: $(VENV)/built
	@$(BIN)/python examples/demo.py

# Two workers at most, since a board with four cores may have only 512 MB.
test: $(VENV)/has-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 2 --dist worksteal

# The same tests, with ten to fifty times the rounds and kills.
soak: $(VENV)/has-test
	ARMSYNC_SOAK=1 $(BIN)/python -m pytest -q -k "not python_alone"

test-examples: $(VENV)/has-test
	$(BIN)/python -m pytest -q -m examples tests/package

test-compatibility: $(VENV)/has-test
	$(BIN)/python -m pytest -q --durations=5 -m compatibility tests/release

test-cpython: $(VENV)/has-test
	$(BIN)/python -m pytest -q -m cpython tests/multiprocessing_

test-libraries: $(VENV)/has-test
	$(BIN)/python -m pytest -q --durations=5 -m libraries tests/multiprocessing_

test-planted: $(VENV)/has-test
	$(BIN)/python -m pytest -q -m planted

test-threads: $(VENV)/has-test
	$(BIN)/python -m pytest -q -m free_threaded tests/release
	$(BIN)/python tools/test-threads

# TARGETS="armv6 armv8" runs only those.
test-arm: $(VENV)/has-test
	$(BIN)/python tools/test-arm $(TARGETS)

# MACHINES="pi2 pi5" boots only those.
test-kernels: $(VENV)/has-test
	$(BIN)/python tools/test-kernels $(MACHINES)

test-install: dist $(VENV)/has-test
	$(BIN)/python -m pytest -q --durations=5 -m packaging tests/release tests/lib

verify: $(VENV)/has-verify
	@$(BIN)/python -m pytest verify --ignore=verify/test_thread_sanitizer.py \
	    --ignore=verify/test_litmus_verdicts.py

# Fetches herd7 from Debian unstable.
verify-litmus: $(VENV)/has-verify
	@$(BIN)/python -m pytest verify/test_litmus_verdicts.py

sanitize: $(VENV)/has-verify $(VENV)/has-test
	$(BIN)/python -m pytest verify/test_thread_sanitizer.py
	tools/sanitize $(BIN)/python

lint: $(VENV)/has-lint
	$(BIN)/ruff check . $(SCRIPTS)
	$(BIN)/ruff format --check . $(SCRIPTS)
	$(BIN)/mypy
	$(BIN)/mypy tests/multiprocessing_/typed_program.py
	$(BIN)/stubtest armsync._native
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	@echo clang-format
	@$(BIN)/clang-format --dry-run -Werror $(C_FILES)
	$(call strict_build,gcc,-O2)
	$(call strict_build,clang,-O0)

format: $(VENV)/has-lint
	$(BIN)/ruff check --fix-only -q . $(SCRIPTS)
	$(BIN)/ruff format -q . $(SCRIPTS)
	@$(BIN)/clang-format -i $(C_FILES)

bench: $(VENV)/has-bench
	$(BIN)/python -m pytest bench --write-docs

dist: $(VENV)/has-dist
	$(BIN)/python tools/dist

# The C library alone, under PREFIX. It needs no Python.
install-lib:
	@$(MAKE) --no-print-directory -f csrc/library.mk

clean:
	rm -rf $(VENV) build dist src/*.egg-info src/armsync/*.so src/armsync/_c

$(VENV)/created:
	@tools/check-system $(PYTHON)
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/built: $(VENV)/created pyproject.toml $(NATIVE)
	@$(BIN)/python tools/build-in-place
	@touch $@

# Installs one of pyproject.toml's extras, without building the project again.
$(VENV)/has-%: pyproject.toml | $(VENV)/built
	@$(BIN)/python -c "import tomllib; \
	    project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
	    print(*project['optional-dependencies']['$*'], sep='\n')" > $@.txt
	@$(BIN)/python -m pip install -q -r $@.txt
	@touch $@
