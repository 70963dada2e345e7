# PackSELL. `make help` lists the targets, and `make info` what was found on this machine.
BUILD   ?= build
PREFIX  ?= /usr/local
VERSION := $(shell awk '/define PACKSELL_VERSION_/ { printf "%s%s", dot, $$3; dot = "." }' include/packsell.h)

ifeq ($(MAKELEVEL),0)
  MAKEFLAGS += -j$(shell getconf _NPROCESSORS_ONLN)
endif
MAKEFLAGS += --no-print-directory --no-builtin-rules
.DELETE_ON_ERROR:
.SECONDARY:

ifneq ($(filter deps,$(MAKECMDGOALS)),)
# What `deps` installs can only be found by a make that starts after it.
LATER_GOALS := $(filter-out deps,$(MAKECMDGOALS))
.PHONY: deps later-goals $(LATER_GOALS)
deps:
	@PETSC_DIR='$(PETSC_DIR)' conf/deps.sh $(LATER_GOALS)
later-goals: deps
	@for goal in $(LATER_GOALS); do $(MAKE) $$goal || exit; done
$(LATER_GOALS): later-goals
	@:
else

.PHONY: all demo bench install uninstall dist info help clean
all:

include conf/find.mk
include conf/build.mk
include conf/test.mk
include conf/lint.mk

all: $(LIBRARY) $(TOOLS)

GAMG = -pc_type gamg -mg_levels_pc_type jacobi
DEMO = $(RUN_ENVIRONMENT) $(BUILD)/bin/packsell-solve -problem poisson -n 52 -compare
demo: all
	@echo '1. Stock solvers, unchanged, on AIJ and under -mat_type packsell -mat_packsell_D 2'
	@for solver in 'cg -pc_type jacobi' 'fcg $(GAMG)' 'fgmres $(GAMG)'; do \
	  $(DEMO) -ksp_type $$solver -ksp_rtol 1e-6 -type_only -mat_packsell_D 2 | grep -E '^(matrix .*solver|aij|packsell)' || exit; \
	done | awk '!seen[$$0]++'
	@printf '\n2. With the FP64 answer: -packsell, and packamg, beside what else this PETSc offers\n'
	@$(DEMO) -ksp_type cg -pc_type icc -ksp_rtol 1e-8

WORKLOADS ?= poisson convection elasticity stencil27 stencil7 block3 mesh_block3 mesh27 powerlaw
bench: all
	@mkdir -p $(BUILD)/bench
	@for name in $(WORKLOADS); do \
	  $(RUN_ENVIRONMENT) $(BUILD)/bin/packsell-bench -problem $$name -csv $(BUILD)/bench/$$name.csv $(OPTIONS) && echo || exit; \
	done

INSTALLED := include/packsell.h lib/libpacksell.so lib/$(SONAME) lib/libpacksell.so.$(VERSION) lib/pkgconfig/packsell.pc \
             bin/packsell-bench bin/packsell-solve share/doc/packsell/LICENSE
ROOT       = $(DESTDIR)$(INSTALL_PREFIX)
INSTALL_PREFIX := $(shell case '$(PREFIX)' in (/*) echo '$(PREFIX)';; ('~/'*) echo "$$HOME/$(PREFIX:~/%=%)";; (*) echo '$(CURDIR)/$(PREFIX)';; esac)

install: all
	install -d '$(ROOT)/include' '$(ROOT)/lib/pkgconfig' '$(ROOT)/bin' '$(ROOT)/share/doc/packsell'
	install -m 644 include/packsell.h '$(ROOT)/include'
	install -m 644 LICENSE '$(ROOT)/share/doc/packsell'
	install -m 755 $(TOOLS) '$(ROOT)/bin'
	install -m 755 $(LIBRARY).$(VERSION) '$(ROOT)/lib'
	ln -sf libpacksell.so.$(VERSION) '$(ROOT)/lib/$(SONAME)'
	ln -sf $(SONAME) '$(ROOT)/lib/libpacksell.so'
	@sed -e 's|@PREFIX@|$(INSTALL_PREFIX)|' -e 's|@VERSION@|$(VERSION)|' -e 's|@CFLAGS@|$(PETSC_INCLUDES) $(MPI_INCLUDES)|' \
	  -e 's|@LIBS@|$(PETSC_LIBS) $(MPI_LIBS)|' conf/packsell.pc.in > '$(ROOT)/lib/pkgconfig/packsell.pc'

uninstall:
	rm -f $(INSTALLED:%='$(ROOT)/%')
	@rmdir '$(ROOT)/share/doc/packsell' 2>/dev/null || true

dist:
	tar -czf packsell-$(VERSION).tar.gz --transform 's|^|packsell-$(VERSION)/|' --owner=0 --group=0 --sort=name --exclude=__pycache__ \
	  .ci .clang-format .clang-tidy .gitignore LICENSE README.md MANIFEST.in pyproject.toml setup.py makefile conf docs examples include python scripts src tests

info:
	@echo 'PackSELL  $(VERSION), built in $(BUILD)'
	@echo "PETSc     $(or $(PETSC_PROBLEM),$(PETSC_VERSION) with $(if $(PETSC_INDEX_64),64,32)-bit indices, $(if $(PETSC_CUDA),with,without) CUDA, in $(PETSC_LIBDIR))"
	@echo 'compiler  $(CC) $(CFLAGS)'
	@echo 'kernels   scalar $(if $(X86),avx2 avx512)$(if $(ARM),neon) $(if $(WITH_CUDA),cuda (for $(CUDA_ARCH) and PTX; $(NVCC)))'
	@echo 'files     plain$(if $(WITH_ZLIB), gzip)$(if $(WITH_ARCHIVE), bzip2 xz zstd tar)'
	@echo 'peers     aij sell baij $(PEERS)'

help:
	@cat conf/help.txt

clean:
	rm -rf $(addprefix $(BUILD)/,obj lib lib.* bdist.* wheel bin tests examples bench sanitize lint aarch64 petsc-64 with-petsc-* configuration)
endif
