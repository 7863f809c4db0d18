# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet
# pip does this for any installation but an editable one, and a command starts sooner for it.
COMPILE := $(BIN)/python -m compileall -q python/photoncal
BUILD := -Cbuild-dir=build/venv
CPP := $(wildcard cpp/*/*.cpp tests/cpp/*.cpp)
HEADERS := $(wildcard cpp/*/*.hpp tests/cpp/*.hpp)
SOURCES := pyproject.toml CMakeLists.txt $(wildcard cmake/*.cmake) $(filter cpp/%,$(CPP) $(HEADERS))
# Only this processor's vector loops, which halves the build.
export PHOTONCAL_HOST_ONLY ?= ON
JOBS := $(shell getconf _NPROCESSORS_ONLN)

# The file's name reaches the shell as a variable, untouched by make, so it may hold any character.
override IMAGE := $(value IMAGE)
export IMAGE
MAKEOVERRIDES :=

.PHONY: demo test test-windows test-portable lint docs benchmark sanitize clean

# Status 3 is an answer too: the result was shown, and called unreliable.
demo: .venv/built
	@if [ -z "$$IMAGE" ]; then $(BIN)/photoncal demo; else $(BIN)/photoncal calibrate -- "$$IMAGE" || [ $$? -eq 3 ]; fi

test: .venv/extras .venv/group-test
	$(BIN)/python -m pytest $(ARGS)

lint: .venv/extras .venv/group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/clang-format --dry-run --Werror $(CPP) $(HEADERS) $(wildcard examples/*.cpp)
	printf '%s\n' $(CPP) | xargs -P $(JOBS) -I {} $(BIN)/clang-tidy --quiet {} -- -std=c++17 -fopenmp-simd -Icpp \
		-DPHOTONCAL_ENTRY=PyInit_baseline $$($(BIN)/python -m pybind11 --includes | sed 's/-I/-isystem /g')

docs: .venv/built .venv/group-docs
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/site
	@echo "The manual is in build/site/index.html"

benchmark: .venv/built .venv/group-benchmark
	$(BIN)/python benchmarks/speed.py $(ARGS)

sanitize: .venv/group-build
	.ci/sanitize address thread

test-windows: .venv/built .venv/group-build
	.ci/windows $(ARGS)

test-portable: .venv/group-build
	.ci/portable

clean:
	rm -rf .venv build dist

# Dependency groups need pip 25.1.
.venv/ready:
	$(PYTHON) -m venv .venv
	$(PIP) 'pip>=25.1'
	@touch $@

.venv/built: .venv/ready $(SOURCES)
	@echo "Building photoncal. The first time takes a few minutes."
	$(PIP) $(BUILD) --editable '.[plot,formats]'
	@$(COMPILE)
	@touch $@

.venv/extras: .venv/ready $(SOURCES)
	$(PIP) $(BUILD) --editable '.[all]'
	@$(COMPILE)
	@touch $@ .venv/built

.venv/group-%: .venv/ready pyproject.toml
	$(PIP) --group $*
	@touch $@
