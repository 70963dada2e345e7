# shellcheck shell=bash
# The two tools, as a user runs them. Part of run.sh.
SEEDS=tests/tools/seeds

solve() { on "$1" "$BUILD/bin/packsell-solve" "${@:2}" >"$SCRATCH/out" 2>&1; }
bench() { on "$1" "$BUILD/bin/packsell-bench" -rounds 1 -batch_seconds 0 -stream_mb 1 "${@:2}" >"$SCRATCH/out" 2>&1; }

# refuses PATTERN COMMAND...: it fails, without hanging, and gives the cause once.
refuses() {
  "${@:2}"
  [ $? = 1 ] && has "$1" && [ "$(grep -c '^packsell-' "$SCRATCH/out")" = 1 ]
}

solution_is_ones() {
  solve "$@" -rhs $SEEDS/vector.mtx -f $SEEDS/symmetric.mtx -solution "$SCRATCH/x.mtx" &&
    awk 'NR > 2 { good += ($1 - 1) ^ 2 < 1e-16 } END { exit good != 3 }' "$SCRATCH/x.mtx"
}

same_on_any_ranks() {
  for ranks in 1 2; do
    bench $ranks -problem "$1" -n "$2" -vectors fp32,fp16 -csv "$SCRATCH/$ranks.csv" && has 'packing costs' || return
    grep -Eo '[0-9]+ nonzeros' "$SCRATCH/out" >"$SCRATCH/$ranks.txt"
    awk -F, '$3 == "packsell" && $5 == "FP64" { printf "%.9f\n", $11 }' "$SCRATCH/$ranks.csv" >>"$SCRATCH/$ranks.txt"
  done
  has "$3" && diff "$SCRATCH/1.txt" "$SCRATCH/2.txt"
}

# at_most LIMIT OPTION...: the packed product's bytes a nonzero.
at_most() {
  bench 1 -peers none -csv "$SCRATCH/bytes.csv" "${@:2}" && awk -F, -v limit="$1" '$3 == "packsell" { print; exit $6 > limit }' "$SCRATCH/bytes.csv"
}

sweep_ends_with_options() { bench 1 -problem stencil7 -n 8 -sweep && has '^int W=16 D=11 ' && tail -n 1 "$SCRATCH/out" | grep '^-mat_type '; }
both_residuals() { solve "$@" -scale -mat_type packsell -ksp_type cg && has '^rounded residual +[0-9.]+e-(09|1)' && has '^exact residual +[0-9.]+e-0[3-8]'; }
monitor_and_log() {
  solve 2 -problem hpcg -n 6 -scale -mat_type packsell -ksp_monitor_true_residual ::ascii_info_detail -log_view -help &&
    has 'rounded resid norm [0-9.]+e-(09|1).* exact resid norm [0-9.]+e-0[4-7]' && has '^MatPackSELLPack +1 ' && has '-mat_packsell_D'
}
comparison_ends_exact() { solve 1 -problem hpcg -n 8 -scale -ksp_type cg -pc_type jacobi -compare && has '^packsell +iocg .*e-1[0-9]$' && has '^aij +cg . jacobi, -packsell' && has '^aij +cg . gamg' && has ' packamg'; }
only_a_system_that_can_be_timed_gets_advice() {
  solve 1 -problem hpcg -n 4 -ksp_type cg -compare && has '^Keep your options: .* too small' &&
    solve 1 -problem hpcg -n 12 -ksp_type cg -compare && has '^(Use .* times as fast|Keep your options: nothing)'
}
idle_option_warns() { solve 1 -problem hpcg -n 4 -mat_packsell_D 4 && has 'warning.*-mat_packsell_D'; }
unconverged_fails() { ! solve 1 -problem hpcg -n 6 -ksp_max_it 1 && has DIVERGED_ITS; }

suite_tools() {
  start_queued # From here on, tests spend much of their time waiting for MPI to start.
  check 'a right-hand side and a solution' solution_is_ones 1
  check 'the same, scaled and on more ranks than rows' solution_is_ones 4 -scale -ksp_type iocg -pc_type sdainv
  check 'both residuals' both_residuals 2 -problem hpcg -n 8
  check 'the monitor, the log and the help' monitor_and_log
  check 'the comparison' comparison_ends_exact
  check 'only a system that can be timed gets advice' only_a_system_that_can_be_timed_gets_advice
  check 'an option without effect gets a warning' idle_option_warns
  check 'an unconverged solve fails' unconverged_fails
  check 'the sweep' sweep_ends_with_options
  check 'tiles take 8 bytes a nonzero' at_most 8.01 -problem powerlaw -n 400000 -mat_packsell_row_sums false
  check 'the transposed product' bench 2 -problem powerlaw -n 2000 -transpose
  check poisson same_on_any_ranks poisson 9 ' nonzeros'
  check elasticity same_on_any_ranks elasticity 6 ' 26730 nonzeros'
  check hpgmp same_on_any_ranks hpgmp 9 ' 15625 nonzeros'
  check stencil7 same_on_any_ranks stencil7 9 ' 4617 nonzeros'
  check mesh_block3 same_on_any_ranks mesh_block3 9 ' 140625 nonzeros'
  check powerlaw same_on_any_ranks powerlaw 20000 ' (19|20)[0-9]{4} nonzeros'
  check 'bytes of stencil7' at_most 4.5 -problem stencil7 -n 37 -mat_packsell_row_sums false
  check 'the same with its row sums' at_most 5.1 -problem stencil7 -n 37
  check 'bytes of stencil27' at_most 4.5 -problem stencil27 -n 37
  check "bytes of the paper's FP16 layout" at_most 4.2 -problem stencil27 -n 64 -mat_packsell_value half -mat_packsell_layout delta
  head -n 5 $SEEDS/symmetric.mtx >"$SCRATCH/cut.mtx"
  check 'a truncated file' refuses 'cut.mtx:5: the file is truncated' solve 2 -f "$SCRATCH/cut.mtx"
  check 'a missing file' refuses 'No such file' bench 2 -f "$SCRATCH/missing"
  check 'no input' refuses 'give either' solve 1
  check 'a bad D' refuses 'from 1 to 21' solve 2 -problem hpcg -n 4 -mat_type packsell -mat_packsell_D 30
  check 'an absurd size' refuses 'too large' bench 1 -problem hpcg -n 100000
  check 'a right-hand side of another size' refuses 'needs a vector of 2' solve 2 -f $SEEDS/matrix.petsc -rhs $SEEDS/vector.mtx
  check 'scaling without a diagonal' refuses 'nonzero diagonal' solve 2 -f $SEEDS/skew.mtx -scale
  check 'an unwritable solution' refuses 'No such file' solve 2 -f $SEEDS/matrix.petsc -solution "$SCRATCH/no/x"
  if [ -f "$PACKSELL_MATRICES/bcsstk16.mtx.gz" ]; then
    check bcsstk16 both_residuals 1 -f "$PACKSELL_MATRICES/bcsstk16.mtx.gz"
    check 'a complex matrix' refuses 'qc324.mtx.gz:1: the matrix is complex' solve 2 -f "$PACKSELL_MATRICES/qc324.mtx.gz"
  else
    skip 'the tools on real matrices: none in MATRICES'
  fi
}

starts_without_avx() {
  qemu-x86_64 -cpu Nehalem "$BUILD/bin/packsell-solve" -problem hpcg -n 6 -mat_type packsell "$@" >"$SCRATCH/out" 2>&1
}
loads_without_avx() {
  compile examples/solve.c "$SCRATCH/solve" -Iinclude -L"$BUILD/lib" -Wl,-rpath,"$BUILD/lib" -lpacksell &&
    qemu-x86_64 -cpu Nehalem "$SCRATCH/solve" -ksp_view >"$SCRATCH/out" && has 'kernel scalar'
}

suite_no_avx() {
  local -x OMPI_MCA_op=^avx OMPI_MCA_ess_singleton_isolated=1
  check 'the library runs without AVX' loads_without_avx
  check 'asking for AVX2 there is an error' refuses 'avx2 cannot run' starts_without_avx -mat_packsell_kernel avx2
}
