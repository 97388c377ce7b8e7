PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench soak

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[demo]'
	touch $@

.venv/.developer: .venv/.installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

# `make demo STAY=1` keeps it running, and prints the address of the dispatcher's screen.
demo: .venv/.installed
	$(BIN)/streamlocator demo $(if $(STAY),,--once)

# The kernels are compiled first, so that no test waits for them with a deadline running.
test: .venv/.developer
	$(BIN)/python -c 'from streamlocator.service.process import prepare; prepare()'
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: .venv/.developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Each prints its figures beside its bars. All of them run, and any miss fails the target.
BENCHMARKS := kernels replay live latency accuracy wrong_settings instruments learning findings exports feeders_and_banks pairing

bench: export OPENBLAS_NUM_THREADS = 1
bench: .venv/.developer
	@status=0; for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || status=1; done; exit $$status

soak: .venv/.developer
	$(BIN)/python -m benchmarks.soak --minutes 30
