# make lint. Each file is a target of its own, so that they are checked in parallel.
FORMATTED := $(shell find src include tests examples -name '*.[ch]' -o -name '*.cu' -o -name '*.cuh')
PYTHON    := $(wildcard examples/*.py scripts/*.py python/*/*.py setup.py)
TEST_PY   := $(wildcard tests/*/*.py)
SOURCE_C  := $(CORE_SOURCES) $(PETSC_SOURCES) $(READER_SOURCES) $(TOOL_SOURCES) $(SOLVE_SOURCES) $(BENCH_SOURCES)
OTHER_C   := $(filter-out src/% include/% %.h %.cu %.cuh $(if $(WITH_CUDA),,tests/standin/%),$(FORMATTED))
STRICT    := $(WARNINGS) -Werror -Wconversion -Wno-sign-conversion -Wformat=2 -Wundef
VENV      := $(BUILD)/lint/venv

.PHONY: lint format lint-format lint-shell lint-python
lint: lint-format lint-shell lint-python $(SOURCE_C:%=lint-source/%) $(OTHER_C:%=lint-other/%) $(CUDA_SOURCES:%=lint-cuda/%)
	@echo 'lint found nothing'

format: $(VENV)/ready
	clang-format -i $(FORMATTED)
	$(VENV)/bin/ruff format -q --no-cache --line-length 120 $(PYTHON) $(TEST_PY)
lint-format:
	@clang-format --dry-run --Werror $(FORMATTED)
lint-shell:
	@shellcheck -x -a .ci/run conf/*.sh tests/run.sh

$(VENV)/ready: conf/requirements-lint.txt
	python3 -m venv $(VENV) && $(VENV)/bin/pip install -q -r $< && touch $@
lint-python: $(VENV)/ready
	@$(VENV)/bin/ruff check -q --no-cache --line-length 120 --select E,F,W,B,UP,ANN $(PYTHON)
	@$(VENV)/bin/ruff check -q --no-cache --line-length 120 --select E,F,W,B,UP $(TEST_PY)
	@$(VENV)/bin/ruff format -q --no-cache --line-length 120 --check $(PYTHON) $(TEST_PY)
	@$(VENV)/bin/mypy --strict --ignore-missing-imports --no-error-summary --cache-dir $(BUILD)/lint/mypy $(PYTHON)

TIDY = clang-tidy --quiet $1 2>&1 | { ! grep -Ev '^[0-9]+ warnings? generated'; }
lint-source/%: $(BUILD)/configuration
	@$(CC) $(call LANGUAGE,$*) $(STRICT) -DPS_UNSPECIALISED -O1 -S -o /dev/null $*
	@$(call TIDY,--checks='clang-analyzer-*$(comma)-clang-analyzer-security.insecureAPI.*$(comma)-clang-analyzer-optin.*' $* -- $(call LANGUAGE,$*))
lint-other/%: $(BUILD)/configuration
	@$(call TIDY,$* -- $(call LANGUAGE,$*) -Itests $(subst ",\",$(subst ',,$(STANDIN_DEFINES))))
# As C++, since a clang that is older than CUDA cannot parse it otherwise.
lint-cuda/%:
	@$(call TIDY,$* -- -x c++ -std=c++17 -Isrc -isystem $(CUDA_ROOT)/include -include conf/cuda-for-lint.h -idirafter $(shell $(CXX) -print-file-name=include))
