# The library and the tools. V=1 shows the commands.
CFLAGS   ?= -O2 -g1
WARNINGS := -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wvla
DEFINES  := -D_GNU_SOURCE $(if $(WITH_ZLIB),-DPS_HAVE_ZLIB) $(if $(WITH_ARCHIVE),-DPS_HAVE_LIBARCHIVE) $(if $(PETSC_INDEX_64),-DPS_INDEX_64) $(if $(WITH_CUDA),-DPS_HAVE_CUDA)
INCLUDES := -Iinclude -Isrc $(patsubst -I%,-isystem %,$(PETSC_INCLUDES) $(MPI_INCLUDES))
LIBS      = $(CUDA_RUNTIME) -lm
ifdef SANITIZE
  SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
  DEFINES    += -DPS_UNSPECIALISED
endif

FLAGS_avx2   := -mavx2 -mfma -mf16c
FLAGS_avx512 := $(FLAGS_avx2) -mavx512f -mavx512bw -mavx512dq -mavx512vl

CORE_SOURCES   := $(wildcard src/format/*.c src/format/*/*.c src/sparse/*.c src/sparse/*/*.c src/kernels/*.c src/kernels/scalar/*.c $(if $(X86),src/kernels/x86/*.c) $(if $(ARM),src/kernels/arm/*.c))
CUDA_SOURCES   := $(if $(WITH_CUDA),$(wildcard src/kernels/cuda/*.cu))
PETSC_SOURCES  := $(wildcard $(foreach layer,vec mat pc ksp,src/$(layer)/*.c src/$(layer)/*/*.c))
READER_SOURCES := $(wildcard src/tools/io/*.c)
TOOL_SOURCES   := $(wildcard src/tools/*.c)
SOLVE_SOURCES  := $(wildcard src/tools/solve/*.c)
BENCH_SOURCES  := $(filter-out $(patsubst %,\%/%.c,$(filter-out $(PEERS),rsb mkl cusparse)),$(wildcard src/tools/bench/*.c))
objects         = $(patsubst %,$(BUILD)/obj/%.o,$(basename $1))

ifdef WITH_CUDA
  CUDA_NUMBERS := $(patsubst sm_%,%,$(subst $(comma), ,$(CUDA_ARCH)))
  NVCCFLAGS    := $(CUDA_HOST) -std=c++17 -O3 -Xcompiler -fPIC,-fvisibility=hidden,-Wall,-Wextra$(if $(SANITIZE),$(comma)-fsanitize=address)
  CUDA_TARGETS := $(if $(SANITIZE),,$(foreach n,$(CUDA_NUMBERS),-gencode arch=compute_$n,code=sm_$n)) \
                  -gencode arch=compute_$(lastword $(CUDA_NUMBERS)),code=compute_$(lastword $(CUDA_NUMBERS))
  INCLUDES     += -isystem $(CUDA_ROOT)/include
  # The static runtime loads anywhere. Beside PETSc's CUDA or cuSPARSE, all must share one.
  SHARED_CUDA  := -L$(CUDA_LIB) -lcudart -Wl,-rpath,$(CUDA_LIB) -lstdc++
  CUDA_RUNTIME := $(if $(PETSC_CUDA),$(SHARED_CUDA),-L$(CUDA_LIB) -lcudart_static -ldl -lrt -lpthread -lstdc++)
endif
ifneq ($(filter rsb,$(PEERS)),)
  DEFINES    += -DPS_HAVE_RSB
  BENCH_LIBS += $(shell $(PKG_CONFIG) --libs librsb)
endif
ifneq ($(filter mkl,$(PEERS)),)
  DEFINES    += -DPS_HAVE_MKL
  INCLUDES   += -isystem $(MKLROOT)/include
  BENCH_LIBS += -Wl,--no-as-needed $(foreach l,intel_lp64 sequential core,$(firstword $(wildcard $(MKLROOT)/lib/libmkl_$l.so*))) -Wl,-rpath,$(MKLROOT)/lib
endif
ifneq ($(filter cusparse,$(PEERS)),)
  DEFINES    += -DPS_HAVE_CUSPARSE
  BENCH_LIBS += -L$(CUDA_LIB) -lcusparse -Wl,--disable-new-dtags,-rpath,$(CUDA_LIB)
  $(BUILD)/bin/packsell-bench: CUDA_RUNTIME := $(SHARED_CUDA)
endif

CORE    := $(call objects,$(CORE_SOURCES) $(CUDA_SOURCES))
PLUGIN  := $(CORE) $(call objects,$(PETSC_SOURCES))
READER  := $(call objects,$(READER_SOURCES))
COMMON  := $(call objects,$(TOOL_SOURCES)) $(READER)
SONAME  := libpacksell.so.$(firstword $(subst ., ,$(VERSION)))
LIBRARY := $(BUILD)/lib/libpacksell.so
TOOLS   := $(BUILD)/bin/packsell-bench $(BUILD)/bin/packsell-solve

LANGUAGE = -std=c11 $(DEFINES) $(INCLUDES) $(FLAGS_$(firstword $(subst _, ,$(basename $(notdir $1)))))
LINK     = $(CC) $(CFLAGS) $(SANITIZERS) $(LDFLAGS) -o $@ $(filter %.o,$^)
say      = @mkdir -p $(@D) $(if $(V),; set -x;,; echo '  $1 $@';)

# Objects are rebuilt when the configuration changes. NO_PETSC=1 builds the layers that do not need it.
CONFIGURATION := $(CC) $(CFLAGS) $(WARNINGS) $(SANITIZERS) $(DEFINES) $(INCLUDES) $(NVCCFLAGS) $(CUDA_TARGETS) $(PETSC_VERSION)
.PHONY: always
$(BUILD)/configuration: always
	$(if $(NO_PETSC),,$(if $(PETSC_PROBLEM),$(error $(PETSC_PROBLEM))))
	@mkdir -p $(@D); echo '$(CONFIGURATION)' | cmp -s - $@ || echo '$(CONFIGURATION)' > $@

COMPILE = $(CC) $(call LANGUAGE,$<) -fPIC -fvisibility=hidden $(WARNINGS) $(CFLAGS) $(SANITIZERS)
$(BUILD)/obj/%.o: %.c $(BUILD)/configuration
	$(call say,CC  ) $(COMPILE) $(FILE_FLAGS) -MMD -MP -c $< -o $@

# Parsing PETSc's headers would take half the time of the files that use them. `make lint` compiles each file without this.
PRECOMPILED   := $(BUILD)/obj/petsc-headers.h
PETSC_OBJECTS := $(call objects,$(PETSC_SOURCES) $(TOOL_SOURCES) $(SOLVE_SOURCES) $(BENCH_SOURCES))
$(PRECOMPILED).gch: $(BUILD)/configuration
	@mkdir -p $(@D); printf '#include <%s>\n' petscksp.h petsc/private/matimpl.h > $(PRECOMPILED)
	$(call say,CC  ) $(COMPILE) -x c-header -c $(PRECOMPILED) -o $@
$(PETSC_OBJECTS): $(PRECOMPILED).gch
$(PETSC_OBJECTS): private FILE_FLAGS := -include $(PRECOMPILED)

# The device must round as the host does.
$(BUILD)/obj/src/kernels/cuda/values.o: NVCCFLAGS += -fmad=false
# A file without kernels needs the host's compiler alone.
$(BUILD)/obj/%.o: %.cu $(BUILD)/configuration
	$(call say,NVCC) $(NVCC) $(NVCCFLAGS) $(if $(findstring __global__,$(file <$<)),$(CUDA_TARGETS),-x c++) $(DEFINES) -Isrc -MMD -MP -c $< -o $@

# Tracking variables through the kernels' inlined loops would double their time to compile. And gcc would turn the arithmetic
# that steps from slice to slice into slow vector multiplications.
$(call objects,$(wildcard src/kernels/scalar/*.c src/kernels/x86/*.c src/kernels/arm/*.c)): FILE_FLAGS := $(if $(findstring -g,$(CFLAGS)),-g1) -fno-tree-slp-vectorize
# Beside vector kernels, the scalar ones serve only CPUs from before 2013, and are not worth the time that -O2 takes.
$(call objects,$(if $(X86)$(ARM),$(wildcard src/kernels/scalar/*.c))): FILE_FLAGS += $(if $(filter -O2 -O3,$(CFLAGS)),-O1)

$(LIBRARY).$(VERSION): $(PLUGIN) conf/exports.map
	$(call say,LINK) $(LINK) -shared -Wl,-soname,$(SONAME) -Wl,--version-script=conf/exports.map $(PETSC_LIBS) $(LIBS)

$(LIBRARY): $(LIBRARY).$(VERSION)
	@ln -sf $(<F) $(@D)/$(SONAME) && ln -sf $(SONAME) $@

# The tools use internals that the library does not export, so they hold the plugin themselves.
$(BUILD)/bin/packsell-solve: $(call objects,$(SOLVE_SOURCES)) $(COMMON) $(PLUGIN)
	$(call say,LINK) $(LINK) $(PETSC_LIBS) $(READER_LIBS) $(LIBS)

$(BUILD)/bin/packsell-bench: $(call objects,$(BENCH_SOURCES)) $(COMMON) $(PLUGIN)
	$(call say,LINK) $(LINK) $(PETSC_LIBS) $(BENCH_LIBS) $(READER_LIBS) $(LIBS)

-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
