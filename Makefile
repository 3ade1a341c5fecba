ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# Before a .venv is made, since pip would only say that it cannot resolve the versions.
IS_ALLOWED_PYTHON := $(firstword $(wildcard $(BIN)/python) $(PYTHON)) -c 'import sys; sys.exit(None if (3, 11) <= sys.version_info < (3, 14) else \
	"neurofold needs Python 3.11 to 3.13, and %s is %d.%d. Delete any .venv, and name another, as in: make demo PYTHON=python3.12" % (sys.executable, *sys.version_info[:2]))'

.PHONY: install demo docs test test-quick test-slurm test-lowest test-newest lint benchmark leaderboard results

install: .venv/.installed

.venv/.installed: CITATION.cff pyproject.toml constraints.txt
	@$(IS_ALLOWED_PYTHON)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) --editable .
	touch $@

# dtcwt is only a test oracle, and its own requirements would force NumPy 1.
.venv/.developing: .venv/.installed
	$(PIP) --editable ".[dev]"
	$(PIP) --no-deps dtcwt
	touch $@

demo: install
	$(BIN)/python train.py -m experiment=alsnet,vmd_cnn dataset=emglab

docs: .venv/.developing
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "The site is build/site/index.html"

# In the order of the files, since those with few but long tests would otherwise come last and leave a core idle.
# The source is compiled first: under PYTHONDONTWRITEBYTECODE, each process of a test would compile it again.
test: .venv/.developing
	$(BIN)/python -m compileall -q src
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder -m "not slurm"

test-quick: .venv/.developing
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m "not slurm and not slow"

# Needs root, and Debian's slurmctld, slurmd, slurm-client and munge.
test-slurm: .venv/.developing
	tests/launch/with_slurm.sh $(BIN)/python -m pytest -m slurm tests/launch

# Each dependency but torch at the lowest version that pyproject.toml allows. Needs Python 3.11.
test-lowest:
	$(PYTHON) .ci/other_versions.py lowest $(VENV)

# The newest Python and libraries that pyproject.toml allows.
NEWEST_PYTHON ?= python3.13
test-newest:
	$(NEWEST_PYTHON) .ci/other_versions.py newest $(VENV)

lint: .venv/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/.developing
	$(PIP) --editable ".[peers]"
	$(BIN)/python benchmarks/speed.py

# Braindecode imports torchaudio, whose compiled parts need a CUDA build of torch. EEGNet uses none of them.
.venv/peers: .venv/.installed benchmarks/leaderboard_peers.txt
	rm -rf $@ $@.partial
	$(PIP) --no-deps --target $@.partial --requirement benchmarks/leaderboard_peers.txt
	rm -f $@.partial/torchaudio/lib/*.so
	mv $@.partial $@

leaderboard: .venv/peers
	PYTHONPATH="$(CURDIR)/.venv/peers" $(BIN)/python benchmarks/leaderboard.py "$(NEUROFOLD_DATA)" $(OPTIONS)

results: install
	$(BIN)/python benchmarks/results.py "$(NEUROFOLD_DATA)"
	$(BIN)/python benchmarks/second_clinic.py "$(NEUROFOLD_DATA)"
