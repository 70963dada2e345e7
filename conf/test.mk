# The tests. tests/run.sh runs the suites that it is named, and ends with the count.
MATRICES ?= ../shared/matrices
PETSC_CUDA_VERSION ?= 3.24.6
RELEASE ?= latest

CORE_TESTS   := $(patsubst tests/%.c,$(BUILD)/tests/%,$(wildcard tests/format/test_*.c tests/sparse/test_*.c tests/kernels/test_*.c))
READER_TESTS := $(patsubst tests/%.c,$(BUILD)/tests/%,$(wildcard tests/tools/test_*.c))
PETSC_TESTS  := $(patsubst tests/%.c,$(BUILD)/tests/%,$(wildcard tests/mat/test_*.c tests/pc/test_*.c tests/ksp/test_*.c $(if $(WITH_SHIM),tests/shim/test_*.c)))
HARNESS      := $(call objects,tests/harness.c tests/samples.c)

$(BUILD)/obj/tests/%.o: INCLUDES += -Itests

$(CORE_TESTS): $(BUILD)/tests/%: $(BUILD)/obj/tests/%.o $(HARNESS) $(CORE)
	$(call say,LINK) $(LINK) $(LIBS)
$(READER_TESTS): $(BUILD)/tests/%: $(BUILD)/obj/tests/%.o $(HARNESS) $(READER) $(CORE)
	$(call say,LINK) $(LINK) $(READER_LIBS) $(LIBS)
$(PETSC_TESTS): $(BUILD)/tests/%: $(BUILD)/obj/tests/%.o $(HARNESS) $(call objects,tests/petsc_harness.c) $(COMMON) $(PLUGIN)
	$(call say,LINK) $(LINK) $(PETSC_LIBS) $(READER_LIBS) $(LIBS)

# The `+` lets the suites that run make share its jobs.
RUN_TESTS = +@$(TEST_ENVIRONMENT) BUILD='$(BUILD)' PACKSELL_MATRICES='$(abspath $(MATRICES))' CC='$(CC)' FC='$(FC)' NVCC='$(if $(WITH_CUDA),$(NVCC))' \
  MPIEXEC='$(or $(MPIEXEC),mpiexec)' PETSC_INCLUDES='$(PETSC_INCLUDES)' PETSC_LIBS='$(PETSC_LIBS)' PETSC_VERSION='$(PETSC_VERSION)' \
  PETSC_CONF='$(PETSC_CONF)' WITH_ARCHIVE='$(WITH_ARCHIVE)' tests/run.sh
USUAL_SUITES := core reader mat solvers tools archives tutorials examples
SUITES       ?= $(USUAL_SUITES)

.PHONY: test test-all test-clients test-beside-stock test-petsc test-programs core-tests sanitized-programs test-gpu test-portability test-petsc-64 test-petsc-latest test-petsc-cuda test-aarch64 \
        test-no-avx fuzz
core-tests: $(CORE_TESTS)
test-programs: $(CORE_TESTS) $(READER_TESTS) $(PETSC_TESTS)

sanitized-programs:
	@$(MAKE) BUILD=$(BUILD)/sanitize SANITIZE=1 CUDA=shim CFLAGS='-O1 -g' test-programs

test: all test-programs $(if $(filter sanitized,$(SUITES)),sanitized-programs)
	$(RUN_TESTS) $(SUITES)

# With what is slow and rarely fails.
test-all:
	@$(MAKE) SUITES='$(USUAL_SUITES) reference install sanitized nvcc' test

test-beside-stock: all
	$(RUN_TESTS) petsc

test-clients: all
	$(RUN_TESTS) clients

test-gpu: all test-programs
	$(RUN_TESTS) gpu

# Other PETSc builds and other CPUs, one after the other.
test-portability:
	@for target in test-petsc-64 test-petsc-latest test-aarch64 test-no-avx; do $(MAKE) $$target || exit; done

test-petsc-64:
	$(MAKE) BUILD=$(BUILD)/petsc-64 PETSC_PC=petsc64 SUITES='$(USUAL_SUITES)' test

PETSC_BUILDS ?= $(abspath $(BUILD))/petsc-builds
test-petsc:
	conf/build-petsc.sh $(PETSC_BUILDS)/petsc-$(RELEASE) $(RELEASE) host
	$(MAKE) BUILD=$(BUILD)/with-petsc-$(RELEASE) PETSC_DIR=$(PETSC_BUILDS)/petsc-$(RELEASE)/petsc PETSC_ARCH=arch-host test
test-petsc-latest:
	@$(MAKE) RELEASE=latest test-petsc

# With a device, add GPU=1 for the tests that need one.
test-petsc-cuda:
	PATH='$(CUDA_ROOT)/bin':"$$PATH" conf/build-petsc.sh $(PETSC_BUILDS)/petsc-cuda $(PETSC_CUDA_VERSION) cuda
	LD_LIBRARY_PATH='$(PETSC_BUILDS)/petsc-cuda/stubs:$(CUDA_LIB)'"$${LD_LIBRARY_PATH:+:$$LD_LIBRARY_PATH}" \
	  PETSC_OPTIONS='-use_gpu_aware_mpi 0' $(MAKE) BUILD=$(BUILD)/with-petsc-cuda CUDA=1 PETSC_DIR=$(PETSC_BUILDS)/petsc-cuda/petsc \
	  PETSC_ARCH=arch-cuda SUITES='$(USUAL_SUITES) $(if $(GPU),gpu)' test

test-aarch64:
	$(MAKE) BUILD=$(BUILD)/aarch64 CC=aarch64-linux-gnu-gcc LDFLAGS=-static CUDA=0 NO_PETSC=1 core-tests
	$(RUN_TESTS) aarch64

test-no-avx: all test-programs
	$(RUN_TESTS) no_avx

FUZZ_SECONDS ?= 60
fuzz:
	@mkdir -p $(BUILD)/fuzz/corpus
	clang -std=c11 $(filter -D_DEFAULT_SOURCE -DPS_HAVE_LIBARCHIVE,$(DEFINES)) -Isrc -O1 -g -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all -o $(BUILD)/fuzz/reader \
	  tests/tools/fuzz_reader.c $(READER_SOURCES) src/format/csr.c src/format/memory.c $(READER_LIBS) -lm
	$(BUILD)/fuzz/reader -max_total_time=$(FUZZ_SECONDS) -max_len=2000 -artifact_prefix=$(BUILD)/fuzz/ -dict=tests/tools/reader.dict \
	  $(BUILD)/fuzz/corpus tests/tools/seeds
