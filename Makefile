PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# One thread a process: the tests run side by side.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile
AVX2_ONLY := NPY_DISABLE_CPU_FEATURES="X86_V4 AVX512_ICL AVX512_SPR" OPENBLAS_CORETYPE=Haswell \
	ONEDNN_MAX_CPU_ISA=AVX2 MKL_ENABLE_INSTRUCTIONS=AVX2 ATEN_CPU_CAPABILITY=avx2
QUICK_TESTS := $(addprefix tests/, tabular cells cycling readers features evaluation forecasting \
	groups compatibility reports/test_data.py commands/test_forecast.py)

# Without cached bytecode, each process that a test starts compiles the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-avx2 test-oldest lint

run: .venv/.base
	$(BIN)/rul forecast examples/simulated_rack.csv --by design --out outputs/answer
	$(BIN)/python -m rul.train

test: .venv/.dev
	$(PYTEST)

# As on an x86-64 processor without AVX-512.
test-avx2: .venv/.dev
	$(AVX2_ONLY) $(PYTEST) -m processor

# The oldest supported libraries, laid over the newest. Tests on real measurements are left out.
test-oldest: .venv/.dev .venv/oldest
	RUL_TEST_DATA= PYTHONPATH=$(CURDIR)/.venv/oldest $(PYTEST) $(QUICK_TESTS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	touch $@ .venv/.base

.venv/oldest: requirements-oldest.txt | $(BIN)/python
	rm -rf $@
	$(BIN)/python -m pip install --quiet --no-deps --no-compile --target $@ --requirement $<
