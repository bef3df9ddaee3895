# make demo | test | lint | bench. Each builds what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
RANKS ?= 2
# EXTRAS=test,lint leaves out PyPI's MPI, for a machine that has its own.
EXTRAS ?= mpich,test,lint

RUN = PATH="$(abspath $(VENV))/bin:$$PATH"
INSTALLED = $(VENV)/installed

.PHONY: demo test lint bench install clean

demo: $(INSTALLED)
	mkdir -p demo
	$(RUN) mpirun -n $(RANKS) python -m tlmpi demo -o demo/run.h5
	$(RUN) python -m tlmpi_analysis report demo/run.h5 -o demo/report

test: $(INSTALLED)
	$(RUN) python -m pytest -q -n 2 $(TESTS)

lint: $(INSTALLED)
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	$(RUN) lint-imports --no-cache

bench: $(INSTALLED)
	$(RUN) python benchmarks/speed.py

install: $(INSTALLED)

$(INSTALLED): pyproject.toml setup.py $(wildcard cython_src/*)
	test -x $(VENV)/bin/python || $(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install -q -e ".[$(EXTRAS)]"
	touch $@

clean:
	rm -rf build dist *.egg-info tlmpi/*.so $(INSTALLED)
