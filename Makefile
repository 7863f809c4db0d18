# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet
BUILD := -Cbuild-dir=build/venv
CPP := $(wildcard cpp/*/*.cpp tests/cpp/*.cpp)
HEADERS := $(wildcard cpp/*/*.hpp tests/cpp/*.hpp)
SOURCES := pyproject.toml CMakeLists.txt cmake/FFTW.cmake $(filter cpp/%,$(CPP) $(HEADERS))
JOBS := $(shell getconf _NPROCESSORS_ONLN)

# The file's name reaches the shell as a variable, untouched by make, so it may hold any character.
override IMAGE := $(value IMAGE)
export IMAGE
MAKEOVERRIDES :=

.PHONY: demo test lint benchmark sanitize clean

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
	$(BIN)/clang-format --dry-run --Werror $(CPP) $(HEADERS)
	printf '%s\n' $(CPP) | xargs -P $(JOBS) -I {} $(BIN)/clang-tidy --quiet {} -- -std=c++17 -fopenmp-simd -Icpp \
		$$($(BIN)/python -m pybind11 --includes | sed 's/-I/-isystem /g')

benchmark: .venv/built .venv/group-benchmark
	$(BIN)/python benchmarks/speed.py $(ARGS)

# The thread sanitizer cannot start in a program that picks its loops at load time, so it gets the fallback.
sanitize: .venv/group-sanitize
	$(call stress,address,-fsanitize=address -fsanitize=undefined -fsanitize=float-cast-overflow -fno-sanitize-recover=all,OFF)
	$(call stress,thread,-fsanitize=thread,ON)

define stress
	PATH="$(CURDIR)/$(BIN):$$PATH" cmake -S . -B build/$(1) -DCMAKE_CXX_FLAGS="-O1 -g -D_GLIBCXX_ASSERTIONS $(2)" \
		-DPHOTONCAL_NO_DISPATCH=$(3) -DPython_EXECUTABLE="$(CURDIR)/$(BIN)/python" --log-level=WARNING -Wno-unused-cli
	$(BIN)/cmake --build build/$(1) --parallel $(JOBS) -- --no-print-directory
	build/$(1)/stress
endef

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
	@touch $@

.venv/extras: .venv/ready $(SOURCES)
	$(PIP) $(BUILD) --editable '.[all]'
	@touch $@ .venv/built

.venv/group-%: .venv/ready pyproject.toml
	$(PIP) --group $*
	@touch $@
