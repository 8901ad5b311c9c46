PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test lint docs figures

demo: $(VENV)/.has-cli
	$(BIN)/python examples/fit_gyro_bias.py
	$(BIN)/gimbax demo

test: $(VENV)/.has-test
	$(PYTEST) $(TESTS)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.has-dev
	$(BIN)/mkdocs build --strict

# Every table and plot of the manual. Run it on an idle machine.
FIGURES := programs core scaling closed_loop propagation propagation_accuracy hard_points pictures curves \
	poses wigner estimation estimation_held_out estimation_aided estimation_speed \
	calibration preintegration spacecraft reader formats command
figures: $(VENV)/.has-bench
	for name in $(FIGURES); do $(BIN)/python benchmarks/$$name.py || exit; done
	$(BIN)/gimbax demo --plot docs/img/demo.png
	$(BIN)/python examples/tune_satellite_pointing.py && mv tune_satellite_pointing.png docs/img/spacecraft.png

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra of pyproject.toml.
$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
