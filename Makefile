PYTHON ?= python3
BASE ?= $(shell git rev-parse --quiet --verify main || echo origin/main)
ONLY ?= .
FROM ?= $(CURDIR)
MACHINE ?= $(shell uname -n)
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n auto --maxprocesses 8 --dist loadgroup
ASV_RUN := $(BIN)/asv run --environment existing:$(abspath $(BIN))/python --machine $(MACHINE) --bench $(ONLY) --show-stderr
# Or every worker would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run quick test lint suites published lowest installed benchmark peers machine dashboard dashboard-quick \
	continuous restore-history save-history

run: .venv/.run
	$(BIN)/bench run suites/seasonal.toml

test: .venv/.dev
	$(PYTEST)

# Under a minute: the cheapest tests of each package.
QUICK := algebra/test_calculus.py algebra/test_parser.py base/test_cache.py base/test_text.py data_files \
	model/test_model.py model/flows/test_network.py model/language/test_families.py \
	model/python/test_function_conventions.py problem linalg integrate/test_controllers.py \
	integrate/test_dense_output.py integrate/events/test_terminal_events.py plugins/test_methods.py \
	analysis/test_newton.py analysis/test_truth.py registry report/test_compare.py report/test_failures.py \
	test_doctests.py test_public_api.py

quick: .venv/.dev
	$(PYTEST) $(addprefix tests/,$(QUICK))

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Runs every bundled suite, and fails if one does or if docs/published.md is out of date.
suites: .venv/.run
	$(BIN)/python scripts/published.py --check

published: .venv/.run
	$(BIN)/python scripts/published.py

# The main job, on the lowest version of each dependency. Their own dependencies are today's.
lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) scripts/lowest.py > .venv-lowest/pins.txt
	.venv-lowest/bin/pip install --quiet --requirement .venv-lowest/pins.txt .
	.venv-lowest/bin/bench run seasonal --out .venv-lowest/seasonal > .venv-lowest/seasonal.txt
	! grep "could not" .venv-lowest/seasonal/report.md

# As a user has it: installed from a folder, a wheel or a git URL, and run elsewhere from an empty cache.
installed:
	home=$$(mktemp -d) && trap 'rm -rf "$$home"' EXIT && $(PYTHON) -m venv "$$home/venv" && \
	"$$home/venv/bin/pip" install --quiet "$(FROM)" && cd "$$home" && \
	BENCH_CACHE=first venv/bin/bench advise sir && BENCH_CACHE=second venv/bin/stepbench run seasonal >/dev/null && \
	! grep "could not" reports/*/report.md

benchmark: .venv/.dev
	$(BIN)/pytest tests/benchmarks --benchmark-columns min,median,iqr --benchmark-autosave

peers: .venv/.run
	-$(BIN)/pip install --quiet --only-binary heyoka -e ".[peers]"
	$(BIN)/python scripts/peers.py
	$(BIN)/python scripts/stiff_peers.py $(SBML)

# asv starts a new history when any of these changes, as a hosted runner's do.
# It ignores a --machine that equals the host's name, so the first call makes that entry.
machine: .venv/.dev
	$(BIN)/asv machine --yes >/dev/null
	$(BIN)/asv machine --yes --machine $(MACHINE) --os any --arch any --cpu any --num_cpu any --ram any >/dev/null

# asv saves results from an existing environment only when it is told their commit.
dashboard: machine
	$(ASV_RUN) --set-commit-hash $$(git rev-parse HEAD)
	$(BIN)/asv publish
	@echo "To look at it: $(BIN)/asv preview"

dashboard-quick: machine
	$(ASV_RUN) --quick

continuous: machine
	$(BIN)/asv continuous --machine $(MACHINE) --bench $(ONLY) --factor 1.3 --show-stderr $(BASE) HEAD

# The dashboard's history is the branch asv-results.
restore-history:
	mkdir -p .asv/results
	if git rev-parse --quiet --verify origin/asv-results; then \
		git archive origin/asv-results | tar -x -C .asv/results; fi

save-history:
	export GIT_INDEX_FILE=$(abspath .asv/index) && git --work-tree .asv/results add --all && \
	parent=$$(git rev-parse --quiet --verify origin/asv-results || true) && \
	commit=$$(git commit-tree $$(git write-tree) $${parent:+-p $$parent} -m "Results for $$(git rev-parse HEAD)") && \
	git push origin $$commit:refs/heads/asv-results

$(BIN)/python:
	$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or sys.exit('Needs Python 3.11 or later: make PYTHON=...')"
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e ".[dev]"
	touch $@ .venv/.run
