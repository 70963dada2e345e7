# Finds PETSc, CUDA and the optional peers. Nothing here fails; a target that needs PETSc reports PETSC_PROBLEM.
PKG_CONFIG ?= pkg-config
PETSC_PC   ?= $(if $(PETSC_DIR),$(firstword $(wildcard $(addprefix $(PETSC_DIR)/$(PETSC_ARCH)/lib/pkgconfig/,petsc.pc PETSc.pc petsc64.pc PETSc64.pc))),$(shell \
                for name in petsc PETSc; do $(PKG_CONFIG) --exists $$name 2>/dev/null && echo $$name && break; done))
PETSC_PC   := $(PETSC_PC)
petsc       = $(if $(PETSC_PC),$(shell $(PKG_CONFIG) $1 $(PETSC_PC) 2>/dev/null))

PETSC_VERSION  := $(call petsc,--modversion)
PETSC_INCLUDES := $(call petsc,--cflags-only-I)
PETSC_LIBDIR   := $(call petsc,--variable=libdir)
PETSC_LIBS     := $(call petsc,--libs) -Wl,-rpath,$(PETSC_LIBDIR)
PETSC_CONF     := $(firstword $(wildcard $(PETSC_INCLUDES:-I%=%/petscconf.h) $(call petsc,--variable=includedir)/petscconf.h))
petsc_defines   = $(if $(PETSC_CONF),$(shell grep -w 'define PETSC_$1' $(PETSC_CONF)))
PETSC_INDEX_64 := $(call petsc_defines,USE_64BIT_INDICES)
PETSC_CUDA     := $(call petsc_defines,HAVE_CUDA)

ifeq ($(shell command -v $(PKG_CONFIG)),)
  PETSC_PROBLEM := pkg-config, which finds PETSc, is missing: run 'make deps'
else ifeq ($(PETSC_CONF),)
  ifdef PETSC_DIR
    PETSC_PROBLEM := There is no built PETSc in $(PETSC_DIR)/$(PETSC_ARCH): correct PETSC_DIR and PETSC_ARCH, or unset them to use the system's
  else
    PETSC_PROBLEM := PETSc was not found: run 'make deps', or set PETSC_DIR and PETSC_ARCH
  endif
else ifeq ($(call petsc,--atleast-version=3.18 $(PETSC_PC) && echo recent; true),)
  PETSC_PROBLEM := PETSc $(PETSC_VERSION) is too old: PackSELL needs 3.18 or later
else ifneq ($(call petsc_defines,USE_COMPLEX),)
  PETSC_PROBLEM := The PETSc in $(PETSC_LIBDIR) is complex: PackSELL needs one with real scalars
else ifeq ($(call petsc_defines,USE_REAL_DOUBLE),)
  PETSC_PROBLEM := The PETSc in $(PETSC_LIBDIR) is not in double precision, which PackSELL needs
endif

# PETSc's own compilers, unless the command line names others.
ifneq ($(origin CC),command line)
  CC := $(or $(call petsc,--variable=ccompiler),cc)
endif
ifneq ($(origin FC),command line)
  FC := $(call petsc,--variable=fcompiler)
endif
comma        := ,
MPI_FLAGS    := $(shell $(CC) -show 2>/dev/null)
MPI_INCLUDES := $(filter -I%,$(MPI_FLAGS))
MPI_LIBS     := $(filter -L% -l% -Wl$(comma)%,$(MPI_FLAGS))
ARM          := $(filter aarch64%,$(shell $(CC) -dumpmachine 2>/dev/null))
X86          := $(filter x86_64%,$(shell $(CC) -dumpmachine 2>/dev/null))

# CUDA=0 leaves it out, and CUDA=1 insists on it. A PETSc with CUDA names the compilers, the libraries and the architectures.
petsc_cuda        = $(if $(PETSC_CUDA),$(call petsc,--variable=$1))
PETSC_CUDA_FLAGS := $(call petsc_cuda,cudaflags_extra)
PETSC_CUDA_ARCH  := $(shell echo '$(PETSC_CUDA_FLAGS)' | grep -Eo '(sm|compute)_[0-9]+' | cut -d_ -f2 | sort -nu)
CUDA_HOST        := $(shell echo '$(PETSC_CUDA_FLAGS)' | grep -Eo -e '-ccbin[ =][^ ]+')
NVCC      ?= $(firstword $(shell command -v $(or $(call petsc_cuda,cudacompiler),nvcc)) $(shell command -v nvcc) $(wildcard $(CUDA_HOME)/bin/nvcc /usr/local/cuda/bin/nvcc))
NVCC      := $(NVCC)
OLDEST_ARCH := $(if $(NVCC),$(shell $(NVCC) --list-gpu-arch 2>/dev/null | cut -d_ -f2 | sort -n | head -n 1))
CUDA_ARCH ?= $(or $(PETSC_CUDA_ARCH),$(filter-out 80 90,$(OLDEST_ARCH)) 80 90)
CUDA_ROOT := $(if $(NVCC),$(abspath $(dir $(shell command -v $(NVCC)))..))
CUDA_LIB  := $(firstword $(dir $(wildcard $(patsubst -L%,%/libcudart.so,$(filter -L%,$(call petsc_cuda,cudalib))))) $(wildcard $(CUDA_ROOT)/lib64 $(CUDA_ROOT)/lib))
# cudaLaunchKernelEx() and sliced ELL need CUDA 12. nvcc also needs a C++ compiler of a release that it knows.
CUDA_USABLE := $(if $(NVCC),$(shell $(NVCC) --version 2>/dev/null | grep -E 'release (1[2-9]|[2-9][0-9])' >/dev/null && \
                 $(NVCC) $(CUDA_HOST) -E -x cu /dev/null >/dev/null 2>&1 && echo yes))
WITH_CUDA   := $(if $(filter 0,$(CUDA)),,$(if $(CUDA_USABLE),yes))
ifeq ($(CUDA)$(WITH_CUDA),1)
  $(error CUDA=1, but no nvcc of release 12 or later with a C++ compiler that it accepts was found: put them on PATH or set NVCC)
endif

# For the tools' file reader only. LIBARCHIVE=0 and ZLIB=0 leave them out.
WITH_ARCHIVE := $(if $(filter 0,$(LIBARCHIVE)),,$(shell $(PKG_CONFIG) --exists libarchive 2>/dev/null && echo yes))
WITH_ZLIB    := $(if $(filter 0,$(ZLIB)),,$(shell $(CC) -E -include zlib.h -x c /dev/null >/dev/null 2>&1 && echo yes))
READER_LIBS  := $(if $(WITH_ZLIB),-lz) $(if $(WITH_ARCHIVE),$(shell $(PKG_CONFIG) --libs libarchive))

# Peers of packsell-bench only. RSB=0 leaves librsb out; MKLROOT names an MKL.
PEERS := $(if $(filter 0,$(RSB)),,$(shell $(PKG_CONFIG) --exists librsb 2>/dev/null && echo rsb)) \
         $(if $(and $(MKLROOT),$(wildcard $(MKLROOT)/include/mkl_spblas.h)),mkl) \
         $(if $(WITH_CUDA),$(shell grep -qs cusparseSpMV_preprocess $(CUDA_ROOT)/include/cusparse.h && echo cusparse))

# For the project's own runs only: containers run as root, and tests use more ranks than a small machine has cores.
# A rank gets one thread, so that timings are of one core and a BLAS that is not thread-safe does no harm.
RUN_ENVIRONMENT := OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1 \
                   PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# The tests stay on one machine, and Open MPI starts three times as fast if it looks for no network.
TEST_ENVIRONMENT := $(RUN_ENVIRONMENT) OMPI_MCA_ess_singleton_isolated=1 OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader \
                    OMPI_MCA_mpi_yield_when_idle=1
