#!/usr/bin/env bash
# Runs the named suites and ends with the count. `make test` sets the environment.
set -u
cd "$(dirname "$0")/.." || exit
BUILD=$(cd "$BUILD" && pwd)
SCRATCH=$(mktemp -d)
trap 'jobs -p | xargs -r kill 2>/dev/null; rm -rf "$SCRATCH"' EXIT
PLUGIN=$BUILD/lib/libpacksell.so
passed=0 failed=0 skipped=0

pass() { passed=$((passed + 1)); }
skip() { skipped=$((skipped + 1)) && echo "skip $*"; }
fail() { failed=$((failed + 1)) && echo "FAIL $*" && tail -n 40 "$SCRATCH/log" | sed 's/^/    /'; }

# on RANKS COMMAND...: a hang ends as a failure.
on() {
  local ranks=$1
  shift
  # shellcheck disable=SC2086 # MPIEXEC may hold options
  if [ "$ranks" = 1 ]; then timeout 600 "$@" </dev/null; else timeout 600 $MPIEXEC -n "$ranks" "$@" </dev/null; fi
}

# check NAME COMMAND...: one test, which passes if the command does.
check() {
  local name=$1
  shift
  if ("$@") >"$SCRATCH/log" 2>&1; then pass; else fail "$name"; fi
}

# tally NAME STATUS: the log is that of a program of tests, a line each. Memory that PETSc reports as unfreed fails it.
tally() {
  passed=$((passed + $(grep -c '^ok ' "$SCRATCH/log")))
  while read -r line; do skip "${line#skip }"; done < <(grep '^skip ' "$SCRATCH/log")
  if [ "$2" != 0 ] || ! grep -Eq '^(ok|skip) ' "$SCRATCH/log" || grep -Eq '^FAIL |^\[ *[0-9]+\] +[0-9]+ bytes' "$SCRATCH/log"; then
    fail "$1"
  fi
}

# program RANKS COMMAND...: a program of tests. On one rank it is only queued, with its environment and a folder for MPI's files.
queued=() begun=0
program() {
  if [ "$1" = 1 ]; then
    local folder=$SCRATCH/queued-${#queued[@]}
    mkdir "$folder"
    { export -p && printf '%q ' env TMPDIR="$folder" timeout 600 "${@:2}" && printf '>%q/log 2>&1; echo $? >%q/status\n' "$folder" "$folder"; } >"$folder/run"
    queued+=("${*:2}")
  else
    on "$@" >"$SCRATCH/log" 2>&1
    tally "on $1 ranks: ${*:2}" $?
  fi
}

# Starts them side by side, one to a core, in the time that other tests leave idle.
start_queued() {
  local scripts=()
  wait
  while ((begun < ${#queued[@]})); do scripts+=("$SCRATCH/queued-$((begun++))/run"); done
  [ ${#scripts[@]} != 0 ] || return 0
  printf '%s\0' "${scripts[@]}" >"$SCRATCH/scripts"
  xargs -0 -n 1 -P "$(getconf _NPROCESSORS_ONLN)" nice bash <"$SCRATCH/scripts" &
}

finish_queued() {
  local i started=$SECONDS
  [ ${#queued[@]} != 0 ] || return 0
  start_queued
  wait
  for i in "${!queued[@]}"; do
    mv "$SCRATCH/queued-$i/log" "$SCRATCH/log"
    tally "on 1 rank: ${queued[i]}" "$(cat "$SCRATCH/queued-$i/status")"
    rm -r "$SCRATCH/queued-$i"
  done
  echo "${#queued[@]} programs on one rank took $((SECONDS - started)) s more"
  queued=() begun=0
}

has() { grep -Eq -- "$1" "$SCRATCH/out" || { cat "$SCRATCH/out" && echo "expected: $1" && false; }; }

CORE='format/test_number format/slices/test_pack format/slices/test_tiles format/slices/test_transposed format/slices/test_survey format/slices/test_row_sums kernels/test_kernels kernels/test_strips sparse/aggregation/test_aggregation'
MAT='mat/type/test_changes mat/type/test_subclass mat/type/test_settings mat/type/test_row_sums mat/type/test_products mat/type/test_conversions'
SOLVERS='ksp/nested/test_mixed pc/test_preconditioners'
PACK='ksp/pack/test_plan ksp/pack/test_verdict ksp/pack/test_border ksp/pack/test_reach ksp/pack/test_pack ksp/pack/test_switch pc/copy/test_copies pc/amg/test_packamg pc/amg/test_invariance pc/amg/test_hard_kinds'

suite_core() { for t in $CORE; do program 1 "$BUILD/tests/$t"; done; }

suite_reader() {
  localedef -i de_DE -f UTF-8 "$SCRATCH/de_DE.UTF-8" >/dev/null 2>&1
  LOCPATH=$SCRATCH program 1 "$BUILD/tests/tools/test_reader"
}

suite_mat() {
  for ranks in 1 2 3; do
    for t in $MAT; do program $ranks "$BUILD/tests/$t" -malloc_dump; done
  done
}

suite_solvers() {
  for ranks in 1 2; do
    for t in $PACK $SOLVERS; do program $ranks "$BUILD/tests/$t" -malloc_dump; done
  done
}

suite_avx512() {
  grep -qsw avx2 /proc/cpuinfo || { skip "emulated AVX-512 needs AVX2" && return; }
  for t in kernels/test_kernels kernels/test_strips; do program 1 "$BUILD/emulated/$t"; done
  for t in mat/type/test_subclass ksp/pack/test_pack ksp/nested/test_mixed pc/amg/test_packamg; do
    program 1 "$BUILD/emulated/$t" -mat_packsell_kernel avx512
  done
}

suite_twin() {
  program 1 "$BUILD/tests/twin/twin" -dll_append "$PLUGIN" -sequences 800
  # Rare draws: an exact multigrid, and a product that rounds to zero.
  for seed in 525594 668359; do program 1 "$BUILD/tests/twin/twin" -dll_append "$PLUGIN" -seed $seed -sequences 1; done
  for ranks in 2 3; do program $ranks "$BUILD/tests/twin/twin" -dll_append "$PLUGIN" -seed $((ranks * 1000)) -sequences $((300 / ranks ** 2)); done
}

# Real or large matrices, and more ranks than a small machine has cores.
suite_slow() {
  program 12 "$BUILD/tests/pc/amg/test_invariance" -malloc_dump
  program 1 "$BUILD/tests/tools/test_real_formats"
  for ranks in 1 2 3; do program $ranks "$BUILD/tests/mat/type/test_real"; done
  for t in $PACK; do program 3 "$BUILD/tests/$t" -malloc_dump; done
  check 'tiles on two ranks, and transposed' bench 2 -problem powerlaw -n 700000 -peers none -transpose
  if find_petsc_sources; then check_elasticity_tutorial 8; fi
}

suite_reference() { for ranks in 1 2; do program $ranks "$BUILD/tests/ksp/nested/test_reference"; done; }

# Under ASan and UBSan.
suite_sanitized() {
  local build=$BUILD/sanitize
  for t in $CORE tools/test_reader; do LOCPATH=$SCRATCH program 1 "$build/tests/$t"; done
  local -x ASAN_OPTIONS=detect_leaks=0:verify_asan_link_order=0 # MPI keeps memory until the process ends
  for t in $PACK; do program 1 "$build/tests/$t"; done
  if [ -n "$NVCC" ]; then standin_through_petsc "$build"; else for t in $MAT $SOLVERS; do program 1 "$build/tests/$t"; done; fi
}

suite_aarch64() { for t in $CORE; do program 1 qemu-aarch64 "$BUILD/aarch64/tests/$t"; done; }

# shellcheck source=tests/tools/tools.sh
. tests/tools/tools.sh
# shellcheck source=tests/tools/archives.sh
. tests/tools/archives.sh
# shellcheck source=tests/programs.sh
. tests/programs.sh
# shellcheck source=tests/petsc_suite.sh
. tests/petsc_suite.sh
# shellcheck source=tests/cuda.sh
. tests/cuda.sh
# shellcheck source=tests/build.sh
. tests/build.sh
# shellcheck source=tests/pip.sh
. tests/pip.sh

for suite; do
  started=$SECONDS
  if declare -F "suite_$suite" >/dev/null; then "suite_$suite"; else check "there is no suite $suite" false; fi
  echo "suite $suite took $((SECONDS - started)) s"
done
finish_queued
echo "$passed passed, $failed failed$([ $skipped = 0 ] || echo ", $skipped skipped")"
[ $failed = 0 ] && [ $passed != 0 ]
