# make demo | test | lint | bench
# make out/MODEL/expectation.msgpack [SIZE="--iterations 3"]
# make precompute DEGREES="1 2 3" [ITERATIONS=4] [DIM=1] [MAX_LENGTH=12]

PYTHON ?= python3
VENV ?= .venv
OUT ?= out
BIN := $(VENV)/bin

# Give STOCHEXP=stochexp to use an installed copy, and set up nothing.
ifndef STOCHEXP
STOCHEXP := $(BIN)/stochexp
TOOL := $(VENV)/with-nothing
endif

.PHONY: demo test lint bench precompute

demo: | $(TOOL)
	$(STOCHEXP) run models/paper.yaml --iterations 4 -o $(OUT)/demo

test: $(VENV)/with-test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4

lint: $(VENV)/with-test $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/with-test
	$(BIN)/python -m benchmarks $(BENCH)

$(VENV)/with-nothing: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/with-test $(VENV)/with-lint: $(VENV)/with-%: $(VENV)/with-nothing
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@

# The six stages, for each model in models/.

MODELS := $(basename $(notdir $(wildcard models/*.yaml)))
each = $(MODELS:%=$(OUT)/%/$1)
# A length limit suits every model, polynomial or not.
size = $(or $(SIZE),$(if $(filter paper%,$*),--iterations 4,--max-length 5))
# The options are in this file's name, so that other options make the chain stale.
STAMP := .size-$(firstword $(shell echo '$(SIZE)' | cksum))
VERSION := stochexp_cli/__init__.py

$(call each,$(STAMP)):
	@mkdir -p $(@D) && rm -f $(@D)/.size-* && touch $@

$(call each,q-expansion.msgpack): $(OUT)/%/q-expansion.msgpack: \
		models/%.yaml $(OUT)/%/$(STAMP) $(VERSION) | $(TOOL)
	$(STOCHEXP) picard-q --model $< $(size) -o $@

$(call each,q-monomials.msgpack): %/q-monomials.msgpack: %/q-expansion.msgpack | $(TOOL)
	$(STOCHEXP) split-q $< -o $@

$(call each,x-polynomials.msgpack): $(OUT)/%/x-polynomials.msgpack: \
		$(OUT)/%/q-monomials.msgpack models/%.yaml | $(TOOL)
	$(STOCHEXP) substitute $< --model models/$*.yaml -o $@

$(call each,x-monomials.msgpack): %/x-monomials.msgpack: %/x-polynomials.msgpack | $(TOOL)
	$(STOCHEXP) split-x $< -o $@

$(call each,expansion.msgpack): %/expansion.msgpack: %/x-monomials.msgpack | $(TOOL)
	$(STOCHEXP) instantiate $< -o $@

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
