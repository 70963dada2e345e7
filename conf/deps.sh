#!/bin/sh
# Installs the missing system packages that the given make targets need. Without apt, it lists them.
set -eu
groups=build
[ -n "${PETSC_DIR:-}" ] || groups="$groups petsc"
for goal; do
  case $goal in
  test-portability | test-petsc-64 | test-aarch64 | test-no-avx) groups="$groups portability" ;;
  test-petsc | test-petsc-* | bench-gpu) groups="$groups source" ;;
  test-clients) groups="$groups clients" ;;
  lint | fuzz) groups="$groups $goal" ;;
  esac
  case $goal in test* | bench-gpu) groups="$groups test$([ -n "${PETSC_DIR:-}" ] || echo ' petsc-test')" ;; esac
done
packages=$(for group in $groups; do sed -n "s/^$group  *//p" "$(dirname "$0")/packages.txt"; done | tr ' ' '\n' | sort -u | xargs)

if ! command -v apt-get >/dev/null; then
  echo "deps: there is no apt-get here. Install what these Debian packages provide, with PETSc 3.18 or later: $packages"
  exit 0
fi

missing=
for package in $packages; do
  # Two names vary with the release, and a machine keeps the OpenBLAS that it has.
  case $package in
  libpetsc3*-examples) installed='libpetsc3*-dev-examples' ;;
  pkg-config) installed='pkg*conf*' ;;
  libopenblas0-*) installed='libopenblas0-*' ;;
  *) installed=$package ;;
  esac
  dpkg-query -W -f '${Status}\n' "$installed" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
done
[ -n "$missing" ] || { echo 'deps: nothing is missing' && exit 0; }

sudo=
[ "$(id -u)" = 0 ] || sudo=sudo
if [ -n "$sudo" ] && ! command -v sudo >/dev/null; then
  echo "deps: as root, run: apt-get update && apt-get install$missing" >&2
  exit 1
fi
run() { echo "deps: $*" && "$@"; }
run $sudo apt-get update
examples=$(apt-cache search --names-only '^libpetsc3[0-9.]*-dev-examples$' | awk 'END { print $1 }')
# shellcheck disable=SC2046
run $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $(echo "$missing" | sed "s/libpetsc3[0-9.]*-dev-examples/$examples/")
