# make demo | test | lint | docs | bench. Each installs only what it needs, into $(VENV).
PYTHON ?= python3
VENV ?= .venv
RANKS ?= 2
# What `make install` installs. Without mpich, every target uses the machine's own MPI.
EXTRAS ?= mpich,test,lint,docs

RUN = PATH="$(abspath $(VENV))/bin:$$PATH"
# This file marks the package as built, and $(INSTALLED)-NAME marks an extra as installed.
INSTALLED = $(VENV)/installed
comma := ,
ALL_EXTRAS = $(addprefix $(INSTALLED)-,$(subst $(comma), ,$(EXTRAS)))
MPI = $(filter $(INSTALLED)-mpich,$(ALL_EXTRAS))

.PHONY: demo test lint docs bench install clean
.NOTPARALLEL:

demo: $(INSTALLED) $(MPI)
	mkdir -p demo
	$(RUN) mpirun -n $(RANKS) python -m tlmpi demo -o demo/run.h5
	$(RUN) python -m tlmpi_analysis report demo/run.h5 -o demo/report

test: $(INSTALLED) $(MPI) $(INSTALLED)-test
	$(RUN) python -m pytest -q -n 2 $(TESTS)

# mypy needs xarray's types.
lint: $(INSTALLED) $(INSTALLED)-lint $(INSTALLED)-xarray
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	$(RUN) lint-imports --no-cache

# Any warning is an error, so a broken link or anchor fails the build.
docs: $(INSTALLED) $(INSTALLED)-docs
	$(RUN) python -m sphinx -q -E -W --keep-going -b html -d build/doctrees docs build/docs
	@echo "open build/docs/index.html"

bench: $(INSTALLED) $(MPI)
	$(RUN) python benchmarks/speed.py

install: $(INSTALLED) $(ALL_EXTRAS)

$(INSTALLED): pyproject.toml setup.py $(wildcard cython_src/*)
	test -x $(VENV)/bin/python || $(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install -q -e .
	touch $@

# Prints the packages of one extra. Asking pip for ".[NAME]" would build the kernel again.
define PACKAGES_OF
import sys, tomllib
extras = tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]
for package in (packages := extras[sys.argv[1]]):
    if package.startswith("tlmpi["):
        packages += [one for name in package[6:-1].split(",") for one in extras[name]]
    else:
        print(package)
endef

$(INSTALLED)-%: export SCRIPT = $(PACKAGES_OF)
$(INSTALLED)-%: pyproject.toml | $(INSTALLED)
	$(VENV)/bin/python -c "$$SCRIPT" $* > $@.txt
	$(VENV)/bin/python -m pip install -q -r $@.txt
	mv $@.txt $@ && touch $@

clean:
	rm -rf build dist *.egg-info tlmpi/*.so $(INSTALLED) $(INSTALLED)-*
