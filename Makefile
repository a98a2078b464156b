PYTHON ?= python3
BIN := .venv/bin
STAMP := .venv/.installed
# Some chapters use every core themselves, so more workers than this gain nothing.
WORKERS := -n logical --maxprocesses 4
# The chapters with searches or tuned fits, where rounding could pick another optimum.
SENSITIVE ?= simulation ranking berlin fitting own_data shapes automatic real_data intro

.PHONY: book test html lab lint check-site check-lab check-wheel check-lowest \
	check-generic plant-errors study-repeats pins setup clean help

book: $(STAMP) ## run every chapter, then build the HTML
	$(BIN)/python tools/chapters.py
	$(BIN)/python tools/claims.py
	$(BIN)/python -m tools.overview
	@$(MAKE) --no-print-directory html

test: $(STAMP) ## run the unit tests, and every chapter against its stored outputs
	$(BIN)/pytest --nbval $(WORKERS)

html: $(STAMP) ## build the HTML from the stored outputs
	$(BIN)/jupyter-book build . --all --warningiserror --keep-going

# Jupyter shows a figure's slider only in a notebook that it trusts.
lab: $(STAMP) ## open the chapters in JupyterLab
	$(BIN)/jupyter-trust book/*.ipynb >/dev/null
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter lab book/intro.ipynb $(if $(filter 0,$(shell id -u)),--allow-root)

lint: $(STAMP) ## check style, types and the library's layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-site: html ## read the built book in Chromium
	$(BIN)/python -m tools.check_site

check-lab: $(STAMP) ## read every chapter in JupyterLab, in Chromium
	$(BIN)/python -m tools.check_lab

check-wheel: $(STAMP) ## install the wheel in a clean environment and fit a model
	$(BIN)/python tools/check_wheel.py

check-lowest: $(STAMP) ## run the library's tests on the oldest versions that it allows
	$(BIN)/python -m tools.run_lowest $(WORKERS) -m "not tooling" tests defglm

check-generic: $(STAMP) ## as a processor without vector units, see that no tuned result changes
	$(BIN)/python tools/chapters.py --check --generic $(SENSITIVE)

plant-errors: $(STAMP) ## plant errors in a scratch copy, and report any that survive
	$(BIN)/python tools/plant_errors.py

study-repeats: $(STAMP) ## remake the repeats of the simulation study (about two core-hours)
	$(BIN)/python book/support/repeats.py --output book/results/first.partial
	$(BIN)/python book/support/repeats.py --output book/results/second.partial --set second
	mv book/results/first.partial book/results/study_repeats.csv
	mv book/results/second.partial book/results/study_repeats_second.csv

pins: $(STAMP) ## rewrite requirements.txt after a change to requirements.in
	$(BIN)/python -m tools.pins

setup: $(STAMP) ## only make the virtual environment, and compile the kernels

clean: ## remove the built book
	rm -rf _build

help: ## list these targets
	@sed -n 's/^\([a-z-]*\):.*## /\1:/p' Makefile | awk -F: '{printf "%-15s%s\n", $$1, $$2}'

$(STAMP): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	$(PYTHON) tools/environment.py
	@echo "Compiling the kernels, which takes half a minute"
	$(BIN)/python tools/warm_cache.py
	touch $@
