# For GNU make.
# make demo | test | lint | bench
# make out/MODEL/expectation.msgpack [SIZE="--iterations 3"] [BASIS=ito]
# make precompute DEGREES="1 2 3" [ITERATIONS=4] [DIM=1] [MAX_LENGTH=12]
# With -f it runs from any folder, on the models there.

# The checkout, with its slash; empty when make runs in it.
ROOT := $(patsubst ./%,%,$(dir $(lastword $(MAKEFILE_LIST))))
PYTHON ?= python3
VENV ?= $(ROOT).venv
OUT ?= out
BIN := $(VENV)/bin
# Tests and checks run in the checkout, wherever make does.
IN_ROOT := $(if $(ROOT),cd $(ROOT) && $(abspath $(BIN)),$(BIN))

# Give STOCHEXP=stochexp to use an installed copy, and set up nothing.
ifndef STOCHEXP
STOCHEXP := $(BIN)/stochexp
TOOL := $(VENV)/with-nothing
endif

.PHONY: demo test lint bench precompute

demo: | $(TOOL)
	$(STOCHEXP) run $(ROOT)models/paper.yaml --iterations 4 -o $(OUT)/demo

test: $(VENV)/with-test
	$(IN_ROOT)/python -m pytest --numprocesses auto --maxprocesses 4

lint: $(VENV)/with-test $(VENV)/with-lint
	$(IN_ROOT)/ruff check .
	$(IN_ROOT)/ruff format --check .
	$(IN_ROOT)/mypy

bench: $(VENV)/with-bench
	$(IN_ROOT)/python -m benchmarks $(BENCH)

KERNEL := $(wildcard $(addprefix $(ROOT)stochexp_cli/kernel/,c/*.[ch] build.py hook.py))

# An environment keeps its Python: under cron's PATH, python3 may be another one.
$(VENV)/with-nothing: $(ROOT)pyproject.toml $(KERNEL)
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable $(ROOT).
	@touch $@

$(VENV)/with-test $(VENV)/with-lint $(VENV)/with-bench: $(VENV)/with-%: $(VENV)/with-nothing
	$(BIN)/python -m pip install --quiet --editable '$(ROOT).[$*]'
	@touch $@

# The six stages, for each model in models/ or in this folder.

FILES := $(wildcard models/*.yaml models/*.yml) $(wildcard *.yaml *.yml)
MODELS := $(sort $(basename $(notdir $(FILES))))
file_of = $(firstword $(filter models/$1.yaml models/$1.yml $1.yaml $1.yml,$(FILES)))
BASIS ?= $(if $(findstring ito,$(SIZE)),ito)
basis = $(BASIS:%=--basis %)
each = $(MODELS:%=$(OUT)/%/$1)
# A length limit suits every model, polynomial or not.
size = $(or $(SIZE),$(if $(filter paper%,$*),--iterations 4,--max-length 5))
# The options are in this file's name, so that other options make the chain stale.
STAMP := .size-$(firstword $(shell echo '$(strip $(SIZE) $(BASIS))' | cksum))
VERSION := $(ROOT)stochexp_cli/__init__.py

.SECONDEXPANSION:

$(call each,$(STAMP)):
	@mkdir -p $(@D) && rm -f $(@D)/.size-* && touch $@

$(call each,q-expansion.msgpack): $(OUT)/%/q-expansion.msgpack: \
		$$(call file_of,$$*) $(OUT)/%/$(STAMP) $(VERSION) | $(TOOL)
	$(STOCHEXP) picard-q --model $< $(size) $(basis) -o $@

$(call each,q-monomials.msgpack): %/q-monomials.msgpack: %/q-expansion.msgpack | $(TOOL)
	$(STOCHEXP) split-q $< -o $@

$(call each,x-polynomials.msgpack): $(OUT)/%/x-polynomials.msgpack: \
		$(OUT)/%/q-monomials.msgpack $$(call file_of,$$*) | $(TOOL)
	$(STOCHEXP) substitute $< --model $(call file_of,$*) -o $@

$(call each,x-monomials.msgpack): %/x-monomials.msgpack: %/x-polynomials.msgpack | $(TOOL)
	$(STOCHEXP) split-x $< -o $@

$(call each,expansion.msgpack): %/expansion.msgpack: %/x-monomials.msgpack | $(TOOL)
	$(STOCHEXP) instantiate $< $(basis) -o $@

$(call each,expectation.msgpack): %/expectation.msgpack: %/expansion.msgpack | $(TOOL)
	$(STOCHEXP) expect $< -o $@

# Q-expansions by degree, for 'run --q-monomials' and 'substitute'.

DEGREES ?= 1 2 3
ITERATIONS ?= 4
DIM ?= 1
STORE := $(OUT)/q/dim$(DIM)-r$(ITERATIONS)$(MAX_LENGTH:%=-length%)
ITERATES := $(DEGREES:%=$(STORE)/iterates-degree%.msgpack)
STORED := $(DEGREES:%=$(STORE)/degree%.msgpack)

precompute: $(STORED)

$(ITERATES): $(STORE)/iterates-degree%.msgpack: | $(TOOL)
	$(STOCHEXP) picard-q --degree $* --dim $(DIM) --iterations $(ITERATIONS) \
		$(MAX_LENGTH:%=--max-length %) -o $@

$(STORED): $(STORE)/degree%.msgpack: $(STORE)/iterates-degree%.msgpack | $(TOOL)
	$(STOCHEXP) split-q $< -o $@
