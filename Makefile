# make demo | test | lint | docs | bench. Each builds what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
RANKS ?= 2
# EXTRAS=test,lint,docs leaves out PyPI's MPI, for a machine that has its own.
EXTRAS ?= mpich,test,lint,docs

RUN = PATH="$(abspath $(VENV))/bin:$$PATH"
INSTALLED = $(VENV)/installed

.PHONY: demo test lint docs bench install clean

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

# Any warning is an error, so a broken link or anchor fails the build.
docs: $(INSTALLED)
	$(RUN) python -m sphinx -q -E -W --keep-going -b html -d build/doctrees docs build/docs
	@echo "open build/docs/index.html"

bench: $(INSTALLED)
	$(RUN) python benchmarks/speed.py

install: $(INSTALLED)

$(INSTALLED): pyproject.toml setup.py $(wildcard cython_src/*)
	test -x $(VENV)/bin/python || $(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install -q -e ".[$(EXTRAS)]"
	touch $@

clean:
	rm -rf build dist *.egg-info tlmpi/*.so $(INSTALLED)
