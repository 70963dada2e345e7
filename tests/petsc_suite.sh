# shellcheck shell=bash
# PETSc's own test programs, without arguments, with the plugin beside the stock run. Part of run.sh.

# outcome PROGRAM OPTION...: whether it ran, and whether each solve converged.
outcome() {
  timeout 20 "$@" -ksp_converged_reason </dev/null >log 2>&1 || echo 'it failed'
  grep -Eo 'solve (converged|did not converge)' log | sort -u
}

# agrees PROGRAM 'STOCK OPTIONS' 'OUR OPTIONS'
# shellcheck disable=SC2086
agrees() {
  cd "$SCRATCH/petsc" || return
  local stock
  stock=$(outcome "$1" $2)
  [[ $stock = 'it failed'* ]] || [ "$(outcome "$1" -dll_append "$PLUGIN" $3)" = "$stock" ] || { grep -m 8 . log && false; }
}

suite_petsc() {
  local folder source test
  find_petsc_sources || return
  mkdir "$SCRATCH/petsc"
  for folder in ${FOLDERS:-mat ksp/ksp ksp/pc snes ts}; do
    for source in "$TUTORIALS/$folder"/tests/ex*.c; do
      test=$SCRATCH/petsc/test
      compile "$source" "$test" 2>/dev/null || continue
      check "${source#"$TUTORIALS/"}, the type" agrees "$test" '-mat_type aij' '-mat_type packsell -mat_packsell_rtol 0'
      [ "$folder" != mat ] || continue
      check "${source#"$TUTORIALS/"}, the switch" agrees "$test" '' -packsell
      check "${source#"$TUTORIALS/"}, forced packing" agrees "$test" '' '-packsell -ksp_pack_precision single'
    done
  done
}
