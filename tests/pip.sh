# shellcheck shell=bash
# The Python package, as a new user gets it: from a git URL, into a fresh environment, outside the checkout. Part of run.sh.

pip_installs_from_git() {
  local source=$SCRATCH/source
  mkdir "$source" && cp -r pyproject.toml setup.py MANIFEST.in README.md LICENSE makefile conf include src python "$source" && cd "$source" &&
    git init -q && git add -A && git -c user.name=test -c user.email=test@example.org commit -qm source && cd "$SCRATCH" &&
    /usr/bin/python3 -m venv --system-site-packages env && CUDA=0 CFLAGS=-O0 env/bin/pip install "git+file://$source"
}

pip_says_what_is_missing() {
  cd "$SCRATCH" && /usr/bin/python3 -m venv bare && ! PATH=$SCRATCH/bare/bin:$PATH bare/bin/pip install ./source >out 2>&1 && has 'has no petsc4py'
}

pip_serves_petsc4py() {
  local program=$PWD/examples/enable.py
  cd "$SCRATCH" && example 'packamg +1 +[0-9]+ +1 ' 1 env/bin/python "$program" -packsell_view
}

pip_serves_c_programs() {
  find_petsc_sources && compile "$TUTORIALS/ksp/ksp/tutorials/ex2.c" "$SCRATCH/plain" && cd "$SCRATCH" &&
    example 'type: packamg' 1 ./plain -dll_append "$(env/bin/python -m packsell)" -packsell -pc_type packamg -ksp_view &&
    example CONVERGED 1 env/bin/packsell-solve -problem poisson -n 12 -packsell -pc_type packamg && [ -x env/bin/packsell-bench ]
}

pip_refuses_another_petsc() {
  cd "$SCRATCH" && echo '{"PETSC_DIR": "/elsewhere"}' >"$(dirname "$(env/bin/python -m packsell)")/petsc.json" &&
    ! env/bin/python -c 'import packsell' >out 2>&1 && has 'built for the PETSc in /elsewhere'
}

suite_pip() {
  local -x PETSC_DIR=${PETSC_DIR:-$(dirname "$(dirname "$PETSC_CONF")")}
  /usr/bin/python3 -c 'import petsc4py' 2>/dev/null || { skip 'the system has no petsc4py' && return; }
  check 'pip installs from a git URL' pip_installs_from_git
  check 'without petsc4py, pip says what to do' pip_says_what_is_missing
  check 'a petsc4py program imports it' pip_serves_petsc4py
  check 'its library and tools serve C programs' pip_serves_c_programs
  check 'another PETSc is refused' pip_refuses_another_petsc
}
