"""Builds the plugin with the makefile, against the PETSc of the environment's petsc4py."""

from __future__ import annotations

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_py import build_py

ASK_PETSC4PY = "import json, petsc4py; print(json.dumps(petsc4py.get_config()))"
TOOLS = ["packsell-solve", "packsell-bench"]
BUILD = Path("build/wheel")


def version() -> str:
    return ".".join(re.findall(r"define PACKSELL_VERSION_\w+ (\d+)", Path("include/packsell.h").read_text()))


def find_petsc() -> dict[str, str]:
    """A build front end hides the environment's packages from this process, so its interpreter is asked anew."""
    plain = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "PYTHONNOUSERSITE")}
    for python in filter(None, (sys.executable, shutil.which("python3"))):
        for environment in (os.environ, plain):
            answer = subprocess.run([python, "-c", ASK_PETSC4PY], env=environment, capture_output=True, text=True)
            if answer.returncode == 0:
                config = json.loads(answer.stdout)
                return {name: config.get(name) or "" for name in ("PETSC_DIR", "PETSC_ARCH")}
    sys.exit(
        "packsell builds against the PETSc that petsc4py uses, and this environment has no petsc4py. Install one with "
        "real, double-precision scalars: 'pip install petsc petsc4py', 'conda install petsc4py', or Debian's "
        "python3-petsc4py-real with libpetsc-real-dev, in an environment made with --system-site-packages."
    )


class BuildWithMake(build_py):  # type: ignore[misc]
    def run(self) -> None:
        super().run()
        petsc = find_petsc()
        environment = {name: value for name, value in os.environ.items() if not name.startswith(("MAKE", "MFLAGS"))}
        variables = [f"{name}={value}" for name, value in petsc.items()]
        if subprocess.run(["make", f"BUILD={BUILD}", "RSB=0", "MKLROOT=", *variables], env=environment).returncode:
            sys.exit("The build failed as said above. It needs the headers of a real, double-precision PETSc.")
        package = Path(self.build_lib) / "packsell"
        shutil.copy(BUILD / "lib/libpacksell.so", package)
        shutil.copy("include/packsell.h", package)
        (package / "petsc.json").write_text(json.dumps(petsc))
        self.distribution.data_files = [("bin", [str(BUILD / "bin" / tool) for tool in TOOLS])]


class PlatformWheel(bdist_wheel):  # type: ignore[misc]
    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


class Compiled(Distribution):  # type: ignore[misc]
    def has_ext_modules(self) -> bool:
        return True


setup(version=version(), distclass=Compiled, cmdclass={"build_py": BuildWithMake, "bdist_wheel": PlatformWheel})
