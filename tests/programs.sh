# shellcheck shell=bash
# PETSc's tutorials, compiled unchanged, and the project's examples. Part of run.sh.

# shellcheck disable=SC2086 # the variables hold several flags
compile() { $CC -O1 -w $PETSC_INCLUDES "$1" -o "$2" "${@:3}" $PETSC_LIBS -lm; }

iterations() { awk '/Linear solve converged/ { sum += $NF } /Linear solve did not/ { bad = 1 } END { print bad ? 0 : sum + 0 }' "$SCRATCH/out"; }

# like_aij RANKS TUTORIAL 'HOW TO PACK' OPTION...: it packs, and takes within 10% of AIJ's iterations, or one more or less.
like_aij() {
  local ranks=$1 tutorial=$SCRATCH/${2//\//-} packing=$3 plain packed
  [ -x "$tutorial" ] || compile "$TUTORIALS/$2.c" "$tutorial" || return
  shift 3
  cd "$SCRATCH" || return
  on "$ranks" "$tutorial" "$@" -ksp_converged_reason >out || return
  plain=$(iterations)
  # shellcheck disable=SC2086
  on "$ranks" "$tutorial" "$@" -ksp_converged_reason -dll_append "$PLUGIN" $packing -log_view >out || return
  packed=$(iterations)
  echo "$packed iterations, and $plain with AIJ"
  has '^(MatPackSELLPack|KSPPackSetUp) +[1-9]' && ((plain > 0 && packed > 0 && (packed - plain) ** 2 <= (plain > 10 ? plain / 10 : 1) ** 2))
}

# As the README has it.
saved_and_compared() {
  on 1 "$SCRATCH/${1//\//-}" -m 60 -n 60 -ksp_view_mat "binary:$SCRATCH/system" -ksp_view_rhs "binary:$SCRATCH/system::append" &&
    solve 1 -f "$SCRATCH/system" -rhs "$SCRATCH/system" -ksp_type cg -pc_type icc -compare && has '^aij +cg . icc, -packsell' &&
    tail -n 1 "$SCRATCH/out" | grep -E '^(Use|Keep) '
}

find_petsc_sources() {
  local folder
  for folder in "$(dirname "$PETSC_CONF")"/../{.,..,share/petsc/examples}/src "/usr/share/petsc/${PETSC_VERSION%.*}/share/petsc/examples/src" ''; do
    [ ! -f "$folder/ksp/ksp/tutorials/ex2.c" ] || break
  done
  TUTORIALS=$folder
  [ -n "$TUTORIALS" ] || { skip "PETSc's tutorials are not installed" && false; }
}

# It takes a cube's number of ranks.
check_elasticity_tutorial() {
  check "ex56, $1 ranks" like_aij "$1" ksp/ksp/tutorials/ex56 '-mat_type packsell' -ne 7 -ksp_type cg -pc_type gamg
}

suite_tutorials() {
  find_petsc_sources || return
  local ksp=ksp/ksp/tutorials forced='-packsell -ksp_pack_precision single' by_dm='-dm_mat_type packsell' grid=(-da_grid_x 17 -da_grid_y 17 -da_grid_z 17)
  for ranks in 1 2; do
    for method in cg fcg fgmres; do
      check "ex2 $method, $ranks ranks" like_aij $ranks $ksp/ex2 '-mat_type packsell -mat_packsell_D 2' -m 40 -n 40 -ksp_type $method
    done
    check "ex45 mg, $ranks ranks" like_aij $ranks $ksp/ex45 "$by_dm" "${grid[@]}" -pc_type mg -pc_mg_levels 3
    check "ex45 galerkin, $ranks ranks" like_aij $ranks $ksp/ex45 "$by_dm" "${grid[@]}" -pc_type mg -pc_mg_levels 3 -pc_mg_galerkin
    check "ex45 gamg, $ranks ranks" like_aij $ranks $ksp/ex45 "$by_dm" "${grid[@]}" -pc_type gamg
    check "ex45 wrapped mg, $ranks ranks" like_aij $ranks $ksp/ex45 '-pc_type packsell -packsell_pc_type mg -packsell_pc_mg_levels 3' \
      "${grid[@]}" -pc_type mg -pc_mg_levels 3
    if grep -qw 'define PETSC_HAVE_HYPRE' "$PETSC_CONF"; then
      check "ex45 hypre, $ranks ranks" like_aij $ranks $ksp/ex45 "$by_dm" "${grid[@]}" -pc_type hypre
    else skip 'this PETSc has no hypre'; fi
    if grep -qw 'define PETSC_HAVE_MUMPS' "$PETSC_CONF"; then
      check "ex45 mumps, $ranks ranks" like_aij $ranks $ksp/ex45 "$by_dm" -pc_type lu -pc_factor_mat_solver_type mumps
    else skip 'this PETSc has no MUMPS'; fi
    check "ex2 packcg, $ranks ranks" like_aij $ranks $ksp/ex2 '-ksp_type packcg' -m 120 -n 120 -ksp_type cg
    check "ex45 switched, $ranks ranks" like_aij $ranks $ksp/ex45 "$forced" "${grid[@]}" -ksp_type cg -pc_type mg -pc_mg_levels 3
    check "ex19 switched, $ranks ranks" like_aij $ranks snes/tutorials/ex19 "$forced" -da_refine 2 -ksp_type fgmres -pc_type mg -pc_mg_type full
    check "ex5 matrix-free, $ranks ranks" like_aij $ranks snes/tutorials/ex5 "$forced" -da_refine 3 -snes_mf_operator
    check "ex19 packbcgs in a split, $ranks ranks" like_aij $ranks snes/tutorials/ex19 \
      '-fieldsplit_Omega_ksp_type packbcgs -fieldsplit_Omega_ksp_pack_precision single' -da_refine 2 -ksp_type fgmres \
      -pc_type fieldsplit -fieldsplit_Omega_ksp_type bcgs
    check "ts ex13 packgmres, $ranks ranks" like_aij $ranks ts/tutorials/ex13 '-ksp_type packgmres -ksp_pack_precision single' -ts_max_steps 5
    check "ex19 fieldsplit, $ranks ranks" like_aij $ranks snes/tutorials/ex19 "$by_dm" -da_refine 2 -pc_type fieldsplit
    check "ts ex13, $ranks ranks" like_aij $ranks ts/tutorials/ex13 '-mat_seqaij_type seqaijpacksell' -ts_max_steps 5
  done
  check 'ranks that pack apart, under -log_sync' like_aij 2 $ksp/ex2 '-mat_type packsell -log_sync -packsell -ksp_pack_precision single' -m 40 -n 40
  check 'a system saved by an application is compared' saved_and_compared $ksp/ex2
  check_elasticity_tutorial 1
}

# example PATTERN RANKS COMMAND...
example() { if on "${@:2}" >"$SCRATCH/out" 2>&1; then has "$1"; else cat "$SCRATCH/out" && false; fi; }

suite_examples() {
  local link=(-Iinclude -L"$BUILD/lib" "-Wl,-rpath,$BUILD/lib" -lpacksell) exact='exact residual +[0-9.]+[eE]-1[0-9]' python
  check 'solve.c builds' compile examples/solve.c "$SCRATCH/solve" "${link[@]}"
  check 'nonlinear.c builds' compile examples/nonlinear.c "$SCRATCH/nonlinear" "${link[@]}"
  check 'twice.c builds' compile tests/mat/type/twice.c "$SCRATCH/twice" "${link[@]}"
  check 'linked, loaded and initialised twice' example 'round 2: seqaijpacksell' 1 "$SCRATCH/twice" -dll_append "$PLUGIN"
  for ranks in 1 2; do
    check "solve.c, $ranks ranks" example "$exact" $ranks "$SCRATCH/solve"
    check "nonlinear.c, $ranks ranks" example '^([3-6]) Newton steps, packed \1 times' $ranks "$SCRATCH/nonlinear"
  done
  # shellcheck disable=SC2086
  if [ -n "$FC" ] && command -v "${FC%% *}" >/dev/null; then
    check 'solve.F90 builds' $FC -ffree-line-length-none $PETSC_INCLUDES examples/solve.F90 -o "$SCRATCH/fortran" $PETSC_LIBS
    check solve.F90 example "$exact" 2 "$SCRATCH/fortran" -dll_append "$PLUGIN"
    check 'solve.F90, switched' example "$exact" 1 "$SCRATCH/fortran" -dll_append "$PLUGIN" -packsell -ksp_type cg -pc_type packamg
  else skip 'this PETSc has no Fortran'; fi
  # Debian keeps petsc4py inside PETSc's folder.
  local -x PETSC_DIR=${PETSC_DIR:-$(dirname "$(dirname "$PETSC_CONF")")}
  local -x PYTHONPATH=$PETSC_DIR/lib/python3/dist-packages:${PYTHONPATH:-}
  for python in python3 /usr/bin/python3 ''; do
    [ -z "$python" ] || ! $python -c "import numpy, os, petsc4py; assert os.path.samefile(petsc4py.get_config()['PETSC_DIR'], '$PETSC_DIR')" 2>/dev/null || break
  done
  if [ -n "$python" ]; then
    check solve.py example "$exact" 2 "$python" examples/solve.py -dll_append "$PLUGIN"
    check 'solve.py, switched' example "$exact" 1 "$python" examples/solve.py -dll_append "$PLUGIN" -packsell -ksp_type cg -pc_type packamg
  else skip 'there is no petsc4py for this PETSc'; fi
}

# Each runs as it is and with the plugin's options, and must print the same.
same_with_options() {
  local -x PETSC_DIR=${PETSC_DIR:-$(dirname "$(dirname "$PETSC_CONF")")}
  on 2 "${@:3}" >"$SCRATCH/stock" && PETSC_OPTIONS="-dll_append $PLUGIN $2 -log_view" on 2 "${@:3}" >"$SCRATCH/out" &&
    has '^KSPPackSetUp +[1-9]' && has "^$(grep "^$1" "$SCRATCH/stock" || echo 'a result')$"
}

suite_clients() {
  check 'FEniCSx' same_with_options 'deepest sag' -packsell /usr/bin/python3 examples/fenicsx.py
  check 'FEniCSx with packamg' same_with_options 'deepest sag' '-packsell -beam_pc_type packamg' /usr/bin/python3 examples/fenicsx.py
  check 'SLEPc' same_with_options 'smallest eigenvalue' -packsell /usr/bin/python3 examples/slepc.py
}
