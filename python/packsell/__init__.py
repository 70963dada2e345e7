"""PackSELL for petsc4py. Importing it registers the plugin's types, and `enable()` is `-packsell`."""

from __future__ import annotations

import ctypes
import json
import sys
from pathlib import Path

__all__ = ["LIBRARY", "enable"]

LIBRARY: Path = Path(__file__).resolve().with_name("libpacksell.so")


def _folder(config: dict[str, str]) -> Path:
    return Path(config["PETSC_DIR"], config.get("PETSC_ARCH") or "").resolve()


def _load() -> ctypes.CDLL:
    import petsc4py

    built, running = _folder(json.loads(LIBRARY.with_name("petsc.json").read_text())), _folder(petsc4py.get_config())
    advice = "Build it again: pip install --force-reinstall --no-cache-dir, with its source."
    if built != running:
        raise ImportError(
            f"packsell was built for the PETSc in {built}, but petsc4py uses the one in {running}. {advice}"
        )
    from petsc4py import PETSc  # noqa: F401  It initialises PETSc, unless the program has.

    try:
        library = ctypes.CDLL(str(LIBRARY))
    except OSError as error:
        raise ImportError(f"packsell cannot be loaded beside the PETSc in {running}: {error}. {advice}") from error
    if library.PackSELLInitializePackage():
        raise ImportError(
            f"packsell was built for another release or configuration of the PETSc in {running}. {advice}"
        )
    return library


def enable(enabled: bool = True, *, amg: bool = False) -> None:
    """Lets every Krylov solver that is set up from now on pack where that pays. `amg` adds `-packsell_amg`."""
    library = _load()
    library.PackSELLSetEnabled(int(enabled))
    if amg or not enabled:
        library.PackSELLSetAMGEnabled(int(amg and enabled))


# `python -m packsell` only prints a path, and must not start MPI for that.
if getattr(sys, "orig_argv", sys.argv)[-2:] not in (["-m", "packsell"], ["-m"]):
    _load()
