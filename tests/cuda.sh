# shellcheck shell=bash
# The CUDA back end: what nvcc makes of it, on the stand-in runtime, and on a GPU. Part of run.sh.

STANDIN=(env "LD_PRELOAD=$BUILD/tests/standin/libstandin.so")

has_nvcc() { [ -n "$NVCC" ] || { skip 'there is no nvcc' && false; }; }

# compiles_cleanly SOURCE ARCHITECTURE
compiles_cleanly() {
  "$NVCC" -std=c++17 -O3 -Isrc -arch="$2" -Werror all-warnings -Xptxas -v,-Werror -cubin "src/kernels/cuda/$1.cu" -o "$SCRATCH/kernel.cubin" \
    >"$SCRATCH/out" 2>&1 && ! grep -E '[1-9][0-9]* bytes (spill|stack)|warning' "$SCRATCH/out"
}

# In a mangled name, j is the unsigned int of W=32. There are three encodings and three types of vector.
W32='multiply_slicesIL10PsEncoding[0-9]Ej'

few_registers() {
  awk -v name="$W32" '/Compiling entry/ { w32 = $0 ~ name } w32 && /registers/ { print; good += $5 <= 32 } END { exit good != 9 }' "$SCRATCH/out"
}

# A loop ends in a branch to an earlier label, and its words are the loads that are marked evict-first.
few_instructions() {
  "$BUILD/tests/nvdisasm" -c "$SCRATCH/kernel.cubin" | awk -v name="$W32" '
    /^\.text\./ { w32 = $0 ~ name }
    /^\.L_x_[0-9]+:/ { label = substr($1, 1, length($1) - 1); count_at[label] = count; words_at[label] = words }
    /^ *\/\*[0-9a-f]+\*\// { count++; words += /LDG\.E\.EF/ }
    w32 && /BRA/ && match($0, /\.L_x_[0-9]+/) && (label = substr($0, RSTART, RLENGTH)) in count_at && words > words_at[label] {
      print each = (count - count_at[label]) / (words - words_at[label]); loops++; good += each <= 13.5
    }
    END { exit good != 9 || loops != 9 }'
}

suite_nvcc() {
  has_nvcc || return
  check 'product.cu has no warnings for sm_86' compiles_cleanly product sm_86
  check 'the library has code for the oldest device that nvcc knows' \
    grep -qa -- "-arch $("$NVCC" --list-gpu-code | sort -t_ -k2 -n | head -n 1) " "$PLUGIN"
  for source in runtime matrix vector values product; do check "$source.cu has no warnings or spills" compiles_cleanly $source sm_80; done
  check 'the W=32 kernels take at most 32 registers' few_registers
  check 'the W=32 kernels take at most 13.5 instructions a word' few_instructions
}

# The sorted slices of cuSPARSE's FP32 need hardly more than 8 bytes a nonzero, and the transpose is the same to it.
peers_are_fair() {
  on 1 "${STANDIN[@]}" "$BUILD/bin/packsell-bench" -problem poisson -n 12 -mat_packsell_kernel cuda -vectors fp64 -peers cusparse -stream_mb 0 \
    -rounds 1 -batch_seconds 0 "$@" >"$SCRATCH/out" && has '^device: stand-in' && has '^cuSPARSE CSR +FP32 +FP64 ' &&
    has '^cuSPARSE sliced ELL +FP32 +FP32 +8\.' && ! grep WRONG "$SCRATCH/out"
}

suite_standin() {
  has_nvcc || return
  program 1 "$BUILD/tests/standin/test_runtime"
  program 1 "${STANDIN[@]}" "$BUILD/tests/kernels/test_kernels" cuda
}

# cuda_through_petsc BUILD PREFIX...
cuda_through_petsc() {
  for ranks in 1 2; do
    for t in $MAT $SOLVERS; do program $ranks "${@:2}" "$1/tests/$t" -mat_packsell_kernel cuda; done
  done
}

# solvers_with_kernel_cuda SEQUENCES PREFIX...: the switch, its copies and packamg, in drawn programs beside stock PETSc.
solvers_with_kernel_cuda() {
  for ranks in 1 2; do
    program $ranks "${@:2}" "$BUILD/tests/twin/twin" -dll_append "$PLUGIN" -mat_packsell_kernel cuda -seed "${ranks}000" -sequences "$1"
  done
}

standin_through_petsc() {
  program 1 env "LD_PRELOAD=$1/tests/standin/libstandin.so" "$1/tests/kernels/test_kernels" cuda
  for ranks in 1 2; do program $ranks "$1/tests/standin/test_device"; done
  cuda_through_petsc "$1" env STANDIN_BRIEF=1 "LD_PRELOAD=$1/tests/standin/libstandin.so"
}

without_a_gpu_the_benchmark_fails() {
  ! CUDA_VISIBLE_DEVICES='' make bench-gpu >"$SCRATCH/out" 2>&1 && has 'bench-gpu needs a GPU'
}

suite_peers() {
  has_nvcc || return
  check 'the cuSPARSE peers' peers_are_fair
  check 'the cuSPARSE peers, transposed' peers_are_fair -problem convection -transpose
  check 'bench-gpu without a GPU' without_a_gpu_the_benchmark_fails
}

bytes_across_the_bus() { awk '/^stand-in: .* bytes across/ { sum += $4 } END { print sum + 0 }' "$SCRATCH/out"; }

# on_device_like_aij RANKS TUTORIAL 'DEVICE OPTIONS' OPTION...: the iterations and the solution of the host. Each iteration after
# the fifth moves only scalars and ghosts, where one vector has 12,800 bytes. PETSc's FCG fetches two for its VecMTDot().
on_device_like_aij() {
  local ranks=$1 tutorial=$SCRATCH/${2//\//-} device expected bytes
  read -ra device <<<"-dll_append $PLUGIN $3"
  [ -x "$tutorial" ] || compile "$TUTORIALS/$2.c" "$tutorial" || return
  set -- "${@:4}" -ksp_converged_reason -ksp_view_solution
  on "$ranks" "$tutorial" "$@" "binary:$SCRATCH/host" >"$SCRATCH/out" && expected=$(iterations) || return
  on "$ranks" "${STANDIN[@]}" STANDIN_REPORT=1 "$tutorial" "$@" "binary:$SCRATCH/device" "${device[@]}" -ksp_max_it 5 >"$SCRATCH/out" 2>&1 &&
    bytes=$(bytes_across_the_bus) || return
  on "$ranks" "${STANDIN[@]}" STANDIN_REPORT=1 "$tutorial" "$@" "binary:$SCRATCH/device" "${device[@]}" -log_view >"$SCRATCH/out" 2>&1 || return
  bytes=$((($(bytes_across_the_bus) - bytes) / (expected - 5)))
  [[ $* != *fcg* ]] || bytes=$((bytes - 2 * 12800))
  echo "$(iterations) iterations, and $expected on the host; $bytes bytes across the bus in each"
  has '^MatPackSELLPack +[1-9]' && ((expected > 10 && ($(iterations) - expected) ** 2 <= 1 && bytes > 0 && bytes < 1000 + 2000 * (ranks - 1))) &&
    paste <(od -An -v -j8 -w8 -tf8 --endian=big "$SCRATCH/host") <(od -An -v -j8 -w8 -tf8 --endian=big "$SCRATCH/device") |
    awk '{ error += ($1 - $2) ^ 2; size += $1 ^ 2 } END { print sqrt(error / size); exit !(error < 1e-10 * size) }'
}

benchmark_is_rehearsed() {
  "${STANDIN[@]}" python3 scripts/bench_gpu.py "$BUILD/bin" "$SCRATCH/out" --rehearse && has 'stand-in' &&
    for name in FP16 E8M20 iocg f3r packcg packamg; do has "^\|.*$name.*\| [0-9.]+ \|$" || return; done
}

# With a PETSc that has CUDA.
suite_veccuda() {
  local ksp=ksp/ksp/tutorials method
  for ranks in 1 2; do
    program $ranks "${STANDIN[@]}" "$BUILD/tests/standin/test_veccuda" -malloc_dump
    program $ranks "$BUILD/tests/standin/test_counts" -malloc_dump
  done
  solvers_with_kernel_cuda 12 "${STANDIN[@]}"
  cuda_through_petsc "$BUILD" "${STANDIN[@]}" STANDIN_BRIEF=1
  check 'bench-gpu is rehearsed' benchmark_is_rehearsed
  find_petsc_sources || return
  for ranks in 1 2; do
    for method in cg fcg fgmres; do
      check "ex46 $method on device vectors, $ranks ranks" on_device_like_aij $ranks $ksp/ex46 '-dm_mat_type packsell -dm_vec_type cuda' \
        -da_grid_x 40 -da_grid_y 40 -pc_type jacobi -ksp_type $method -ksp_rtol 1e-7
    done
    check "ex2 on device vectors, $ranks ranks" on_device_like_aij $ranks $ksp/ex2 '-mat_type packsell -vec_type cuda' -m 40 -n 40 \
      -pc_type jacobi -ksp_type cg -ksp_rtol 1e-7
  done
}

suite_gpu() {
  program 1 "$BUILD/tests/kernels/test_kernels" cuda
  finish_queued
  # shellcheck disable=SC2154 # run.sh counts them
  [ "$failed" = 0 ] || return
  cuda_through_petsc "$BUILD"
  solvers_with_kernel_cuda 300
  if grep -qw 'define PETSC_HAVE_CUDA' "$PETSC_CONF"; then
    for ranks in 1 2; do program $ranks "$BUILD/tests/standin/test_veccuda"; done
  else skip "device vectors need a PETSc with CUDA, which make bench-gpu builds"; fi
  program 1 "$BUILD/tests/mat/type/test_real"
  check 'packsell-bench on the GPU' on 1 "$BUILD/bin/packsell-bench" -problem stencil27 -n 32 -mat_packsell_kernel cuda
}
