# shellcheck shell=bash
# Installing, and finding PETSc and packages. Part of run.sh.

installed_copy_works() {
  local prefix=$SCRATCH/prefix
  make install PREFIX="$prefix" DESTDIR="$SCRATCH/stage" && mv "$SCRATCH/stage$prefix" "$prefix" && cp examples/solve.c "$SCRATCH" && cd "$SCRATCH" || return
  # shellcheck disable=SC2046
  cc solve.c -o installed $(PKG_CONFIG_PATH=$prefix/lib/pkgconfig pkg-config --cflags --libs packsell) && on 1 ./installed &&
    on 1 "$prefix/bin/packsell-solve" -problem hpcg -n 5 -ksp_type iocg && readelf -d installed | grep -E 'NEEDED.*libpacksell\.so\.[0-9]+\]' &&
    ! readelf -d "$prefix"/bin/* "$prefix/lib/libpacksell.so" | grep -F "$BUILD"
}

uninstall_leaves_no_file() { make uninstall PREFIX="$SCRATCH/prefix" && [ -z "$(find "$SCRATCH/prefix" ! -type d)" ]; }

exports_match_the_header() {
  diff <(nm -D --defined-only "$PLUGIN" | awk '{ print $3 }' | sort) \
    <({ sed -nE 's/^PACKSELL_EXTERN [^(]* ([A-Za-z0-9]+)[[(].*/\1/p' include/packsell.h && echo PetscDLLibraryRegister_packsell; } | sort)
}

# refuses_petsc PATTERN VERSION DEFINE...: a made-up PETSc gets its one sentence.
refuses_petsc() {
  local fake=$SCRATCH/petsc
  mkdir -p "$fake/lib/pkgconfig" "$fake/include"
  printf 'includedir=%s/include\nName: PETSc\nDescription: -\nVersion: %s\n' "$fake" "$2" >"$fake/lib/pkgconfig/petsc.pc"
  printf '#define PETSC_%s 1\n' "${@:3}" >"$fake/include/petscconf.h"
  [ $# -gt 2 ] || rm -r "$fake"
  ! MAKEFLAGS='' MAKELEVEL=0 make BUILD="$SCRATCH/unbuilt" PETSC_DIR="$fake" PETSC_ARCH= >"$SCRATCH/out" 2>&1 && has "$1" && [ "$(wc -l <"$SCRATCH/out")" = 1 ]
}

# deps_given PACKAGES GOAL...: what conf/deps.sh asks of a made-up apt, on a machine that has those packages.
deps_given() {
  local mocks=$SCRATCH/apt
  mkdir -p "$mocks"
  cat >"$mocks/dpkg-query" <<'END'
#!/bin/sh
for name in $INSTALLED; do case $name in $4) echo 'install ok installed' ;; esac; done
END
  printf '#!/bin/sh\necho "libpetsc3.99-dev-examples - examples"\n' >"$mocks/apt-cache"
  printf '#!/bin/sh\necho "asked: $*"\n' >"$mocks/apt-get"
  printf '#!/bin/sh\nexec "$@"\n' >"$mocks/sudo"
  chmod +x "$mocks"/*
  INSTALLED=$1 PATH=$mocks:$PATH PETSC_DIR='' conf/deps.sh "${@:2}" >"$SCRATCH/out"
}

deps_installs_only_what_is_missing() {
  deps_given 'gcc make pkgconf' test && has '^asked: install .* g\+\+ .*libpetsc3.99-dev-examples' && ! has '^asked: .* (gcc|make|pkg-config|clang-tidy)( |$)' &&
    deps_given 'gcc g++ make pkgconf zlib1g-dev libarchive-dev libpetsc-real-dev openmpi-bin libopenblas0-openmp' demo && has 'nothing is missing'
}

# It becomes the BLAS of every program on the machine, and under the serial OpenBLAS the threads of SuperLU_DIST give wrong factors.
deps_installs_a_thread_safe_blas() { deps_given '' demo && has '^asked: install .* libopenblas0-pthread' && ! has serial; }

suite_install() {
  check 'deps installs only what is missing' deps_installs_only_what_is_missing
  check 'deps installs a thread-safe BLAS' deps_installs_a_thread_safe_blas
  check 'an installed copy works' installed_copy_works
  check 'uninstall leaves no file' uninstall_leaves_no_file
  check 'only the public symbols are exported' exports_match_the_header
  check 'no PETSc' refuses_petsc 'no built PETSc' 3.20
  check 'an old PETSc' refuses_petsc '3.15 is too old' 3.15 USE_REAL_DOUBLE
  check 'a complex PETSc' refuses_petsc 'is complex' 3.20 USE_REAL_DOUBLE USE_COMPLEX
  check 'a single-precision PETSc' refuses_petsc 'not in double precision' 3.20 USE_REAL_SINGLE
}

