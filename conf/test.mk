# The tests. tests/run.sh runs the suites that it is named, and ends with the count.
MATRICES ?= ../shared/matrices
PETSC_CUDA_VERSION ?= 3.24.6
RELEASE ?= latest

tests_of      = $(wildcard $(foreach layer,$1,tests/$(layer)/test_*.c tests/$(layer)/*/test_*.c))
CORE_TESTS   := $(patsubst tests/%.c,$(BUILD)/tests/%,$(call tests_of,format sparse kernels) $(if $(WITH_CUDA),tests/standin/test_runtime.c))
READER_TESTS := $(patsubst tests/%.c,$(BUILD)/tests/%,$(wildcard tests/tools/test_*.c))
PETSC_TESTS  := $(patsubst tests/%.c,$(BUILD)/tests/%,$(call tests_of,mat pc ksp) \
                  $(if $(WITH_CUDA),tests/standin/test_device.c $(if $(PETSC_CUDA),tests/standin/test_veccuda.c tests/standin/test_counts.c)))
HARNESS      := $(call objects,tests/harness.c tests/samples.c)

$(BUILD)/obj/tests/%.o: INCLUDES += -Itests

$(CORE_TESTS): $(BUILD)/tests/%: $(BUILD)/obj/tests/%.o $(HARNESS) $(CORE)
	$(call say,LINK) $(LINK) $(LIBS)
$(READER_TESTS): $(BUILD)/tests/%: $(BUILD)/obj/tests/%.o $(HARNESS) $(READER) $(CORE)
	$(call say,LINK) $(LINK) $(READER_LIBS) $(LIBS)
$(PETSC_TESTS): $(BUILD)/tests/%: $(BUILD)/obj/tests/%.o $(HARNESS) $(call objects,tests/petsc_harness.c) $(COMMON) $(PLUGIN)
	$(call say,LINK) $(LINK) $(PETSC_LIBS) $(READER_LIBS) $(LIBS)

# Some of the tests again, on AVX-512 kernels whose intrinsics are emulated.
EMULATED_SOURCES := $(if $(X86),$(wildcard src/kernels/x86/avx512*.c) src/kernels/backend.c)
EMULATED_OBJECTS := $(EMULATED_SOURCES:%.c=$(BUILD)/emulated/%.o)
EMULATED_TESTS   := $(if $(X86),$(addprefix $(BUILD)/emulated/,kernels/test_kernels kernels/test_strips mat/type/test_subclass ksp/pack/test_pack \
                      ksp/nested/test_mixed pc/amg/test_packamg))
$(EMULATED_OBJECTS): $(BUILD)/emulated/%.o: %.c tests/kernels/emulate_avx512.h $(BUILD)/obj/%.o
	$(call say,CC  ) $(CC) -std=c11 $(DEFINES) $(INCLUDES) $(FLAGS_avx2) -O1 -DPS_UNSPECIALISED -Wno-psabi -include tests/kernels/emulate_avx512.h -c $< -o $@
$(EMULATED_TESTS): $(BUILD)/emulated/%: $(BUILD)/obj/tests/%.o $(HARNESS) $(call objects,tests/petsc_harness.c) $(COMMON) $(EMULATED_OBJECTS) \
                                        $(filter-out $(call objects,$(EMULATED_SOURCES)),$(PLUGIN))
	$(call say,LINK) $(LINK) $(PETSC_LIBS) $(READER_LIBS) $(LIBS)

TWIN := $(BUILD)/tests/twin/twin
$(TWIN): $(call objects,$(wildcard tests/twin/*.c))
	$(call say,LINK) $(LINK) $(PETSC_LIBS) $(LIBS)

# The stand-in CUDA runtime. Its own tests link it, and other programs have it preloaded in front of the shared runtime.
STANDIN         := $(if $(WITH_CUDA),$(BUILD)/tests/standin/libstandin.so)
STANDIN_SOURCES := $(filter-out tests/standin/test_%,$(wildcard tests/standin/*.c))
STANDIN_CACHE   := $(abspath $(BUILD))/tests/standin/kernels
STANDIN_DEFINES := -DSTANDIN_CACHE='"$(STANDIN_CACHE)"' -DSTANDIN_TRANSLATOR='"$(CURDIR)/tests/standin/translate.py"' -DSTANDIN_PYTHON='"python3"'
STANDIN_TESTS   := $(filter-out %/test_veccuda,$(filter $(BUILD)/tests/standin/%,$(CORE_TESTS) $(PETSC_TESTS)))

$(BUILD)/tests/standin/libstandin.so: $(STANDIN_SOURCES) $(wildcard tests/standin/*.h tests/standin/*.py)
	@rm -rf $(STANDIN_CACHE) && mkdir -p $(STANDIN_CACHE)
	$(call say,LINK) cc -std=c11 -D_GNU_SOURCE $(STANDIN_DEFINES) -isystem $(CUDA_ROOT)/include -O2 -g -Wall -Wextra -Wno-missing-field-initializers \
	  -fPIC -shared -Wl,-Bsymbolic-functions -o $@ $(STANDIN_SOURCES) -ldl -lm
$(CORE_TESTS) $(PETSC_TESTS): CUDA_RUNTIME := $(SHARED_CUDA)
$(STANDIN_TESTS): $(STANDIN)
$(STANDIN_TESTS): LDFLAGS += -Wl,--no-as-needed $(abspath $(STANDIN))

# The `+` lets the suites that run make share its jobs.
RUN_TESTS = +@$(TEST_ENVIRONMENT) BUILD='$(BUILD)' PACKSELL_MATRICES='$(abspath $(MATRICES))' CC='$(CC)' FC='$(FC)' NVCC='$(if $(WITH_CUDA),$(NVCC))' \
  MPIEXEC='$(or $(MPIEXEC),mpiexec)' PETSC_INCLUDES='$(PETSC_INCLUDES)' PETSC_LIBS='$(PETSC_LIBS)' PETSC_VERSION='$(PETSC_VERSION)' \
  PETSC_CONF='$(PETSC_CONF)' WITH_ARCHIVE='$(WITH_ARCHIVE)' tests/run.sh
USUAL_SUITES := core standin reader mat solvers twin tools archives tutorials examples
SUITES       ?= $(USUAL_SUITES)
# A target's own suites give way to those that the caller names.
unless_named  = $(if $(filter file,$(origin SUITES)),$1,$(SUITES))

.PHONY: test test-all test-twin test-clients test-beside-stock test-petsc test-programs core-tests sanitized-programs test-gpu test-portability test-petsc-64 test-petsc-latest test-petsc-cuda test-aarch64 \
        test-no-avx bench-gpu fuzz
core-tests: $(CORE_TESTS)
test-programs: $(CORE_TESTS) $(READER_TESTS) $(PETSC_TESTS) $(TWIN)

sanitized-programs:
	@$(MAKE) BUILD=$(BUILD)/sanitize SANITIZE=1 CFLAGS='-O1 -g' test-programs

# Some CUDA installations lack the disassembler.
$(BUILD)/tests/nvdisasm: conf/requirements-test.txt
	@mkdir -p $(@D)
	if [ -x $(CUDA_ROOT)/bin/nvdisasm ]; then cp $(CUDA_ROOT)/bin/nvdisasm $@; else \
	  python3 -m venv $@.venv && $@.venv/bin/pip install -q -r $< && cp "$$(find $@.venv -name nvdisasm -type f)" $@; fi

test: all test-programs $(if $(filter avx512,$(SUITES)),$(EMULATED_TESTS)) $(if $(filter sanitized,$(SUITES)),sanitized-programs) $(if $(WITH_CUDA),$(if $(filter nvcc,$(SUITES)),$(BUILD)/tests/nvdisasm))
	$(RUN_TESTS) $(SUITES)

# With what is slow and rarely fails.
test-all:
	@$(MAKE) SUITES='$(USUAL_SUITES) slow avx512 reference install pip sanitized nvcc peers' test

test-twin:
	@$(MAKE) BUILD=$(BUILD)/sanitize SANITIZE=1 CFLAGS='-O1 -g' $(addprefix $(BUILD)/sanitize/,lib/libpacksell.so tests/twin/twin)
	$(TEST_ENVIRONMENT) ASAN_OPTIONS=detect_leaks=0 $(or $(MPIEXEC),mpiexec) -n $(or $(RANKS),1) $(BUILD)/sanitize/tests/twin/twin \
	  -dll_append $(abspath $(BUILD))/sanitize/lib/libpacksell.so -seed $(or $(SEED),1) -sequences $(or $(SEQUENCES),2000)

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
	$(MAKE) BUILD=$(BUILD)/petsc-64 PETSC_PC=petsc64 SUITES='$(call unless_named,$(USUAL_SUITES) slow)' test

PETSC_BUILDS ?= $(abspath $(BUILD))/petsc-builds
test-petsc:
	conf/build-petsc.sh $(PETSC_BUILDS)/petsc-$(RELEASE) $(RELEASE) host
	$(MAKE) BUILD=$(BUILD)/with-petsc-$(RELEASE) PETSC_DIR=$(PETSC_BUILDS)/petsc-$(RELEASE)/petsc PETSC_ARCH=arch-host \
	  SUITES='$(call unless_named,$(USUAL_SUITES) slow)' test
test-petsc-latest:
	@$(MAKE) RELEASE=latest test-petsc

# with_cuda_petsc FLAVOUR, ARGUMENTS: builds that PETSc, and calls make with it.
define with_cuda_petsc
PATH='$(CUDA_ROOT)/bin':"$$PATH" conf/build-petsc.sh $(PETSC_BUILDS)/petsc-cuda $(PETSC_CUDA_VERSION) $1
+LD_LIBRARY_PATH='$(PETSC_BUILDS)/petsc-cuda/stubs:$(CUDA_LIB)'"$${LD_LIBRARY_PATH:+:$$LD_LIBRARY_PATH}" PETSC_OPTIONS='-use_gpu_aware_mpi 0' \
  $(MAKE) BUILD=$(BUILD)/with-petsc-$1 CUDA=1 PETSC_DIR=$(PETSC_BUILDS)/petsc-cuda/petsc PETSC_ARCH=arch-$1 $2
endef

# With a device, add GPU=1 for the tests that need one.
test-petsc-cuda:
	$(call with_cuda_petsc,cuda,SUITES='$(call unless_named,$(USUAL_SUITES) slow veccuda $(if $(GPU),gpu))' test)

# It looks for the device first, since the rest takes long.
bench-gpu: all
	@$(RUN_ENVIRONMENT) $(BUILD)/bin/packsell-bench -problem stencil7 -n 4 -stream_mb 0 -peers none -rounds 1 -mat_packsell_kernel cuda >/dev/null \
	  || { echo 'bench-gpu needs a GPU, and found none that works'; exit 1; }
ifeq ($(PETSC_CUDA),)
	$(call with_cuda_petsc,cuda-optimised,bench-gpu)
else
	@$(MAKE) test-gpu
	$(RUN_ENVIRONMENT) python3 scripts/bench_gpu.py $(BUILD)/bin $(BUILD)/bench/gpu.md
endif

test-aarch64:
	$(MAKE) BUILD=$(BUILD)/aarch64 CC=aarch64-linux-gnu-gcc LDFLAGS=-static CUDA=0 NO_PETSC=1 core-tests
	$(RUN_TESTS) aarch64

test-no-avx: all test-programs
	$(RUN_TESTS) no_avx

FUZZ_SECONDS ?= 60
fuzz:
	@mkdir -p $(BUILD)/fuzz/corpus
	clang -std=c11 $(filter -D_GNU_SOURCE -DPS_HAVE_ZLIB -DPS_HAVE_LIBARCHIVE,$(DEFINES)) -Isrc -O1 -g -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all -o $(BUILD)/fuzz/reader \
	  tests/tools/fuzz_reader.c $(READER_SOURCES) src/format/csr.c src/format/memory.c $(READER_LIBS) -lm
	$(BUILD)/fuzz/reader -max_total_time=$(FUZZ_SECONDS) -max_len=2000 -artifact_prefix=$(BUILD)/fuzz/ -dict=tests/tools/reader.dict \
	  $(BUILD)/fuzz/corpus tests/tools/seeds
