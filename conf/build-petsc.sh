#!/bin/sh
# Builds PETSc from its source package, for `make test-petsc`, `make test-petsc-cuda` and `make bench-gpu`.
# Usage: build-petsc.sh DIR VERSION|latest host|cuda|cuda-optimised
# The result is PETSC_DIR=DIR/petsc with PETSC_ARCH=arch-host, and so on. A finished build is reused.
set -eu
mkdir -p "$1"
dir=$(cd "$1" && pwd)
version=$2
flavour=$3
arch=arch-$flavour
# The caller's PETSc and make flags must not leak into PETSc's own build.
unset PETSC_DIR PETSC_ARCH MAKEFLAGS MAKELEVEL MFLAGS

[ ! -e "$dir/petsc/$arch/built" ] || exit 0

if [ ! -d "$dir/petsc" ]; then
  requirement=petsc
  [ "$version" = latest ] || requirement="petsc==$version.*"
  python3 -m pip download --no-deps --no-binary petsc --dest "$dir" "$requirement"
  mkdir "$dir/unpacking"
  tar -xf "$dir"/petsc-*.tar.gz -C "$dir/unpacking" --strip-components=1
  mv "$dir/unpacking" "$dir/petsc"
fi

cd "$dir/petsc"
# Tests want PETSc's checks; its debug symbols would only make the build slower.
debugging=1 optimisation=-O0
[ "$flavour" != cuda-optimised ] || debugging=0 optimisation=-O3
set -- --with-fc=0 --with-x=0 --with-debugging=$debugging COPTFLAGS=$optimisation CXXOPTFLAGS=$optimisation
if [ "$flavour" != host ]; then
  toolkit=$(dirname "$(dirname "$(command -v nvcc)")")
  set -- "$@" --with-cuda --with-cuda-dir="$toolkit" --with-cuda-arch="${PETSC_CUDA_ARCH:-80}" CUDAOPTFLAGS=$optimisation
  # Without a driver, the toolkit's stub lets PETSc's host code load.
  mkdir -p "$dir/stubs"
  if ! PATH=$PATH:/sbin ldconfig -p | grep -q 'libcuda\.so\.1'; then
    ln -sf "$toolkit/lib64/stubs/libcuda.so" "$dir/stubs/libcuda.so.1"
  fi
  export LD_LIBRARY_PATH="$dir/stubs:$toolkit/lib64${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}"
fi
python3 ./configure PETSC_ARCH="$arch" "$@"
make PETSC_DIR="$PWD" PETSC_ARCH="$arch" all
touch "$arch/built"
