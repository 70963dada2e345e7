"""A full-accuracy solve from petsc4py: python3 solve.py -dll_append /path/to/libpacksell.so"""

import sys

import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402 (PETSc must read the command line first)


def main() -> None:
    n = 1000
    matrix = PETSc.Mat().createAIJ([n, n], nnz=3)
    for i in range(*matrix.getOwnershipRange()):
        for j in range(max(i - 1, 0), min(i + 2, n)):
            matrix[i, j] = 2.1 if i == j else -1.0
    matrix.assemble()
    x, b = matrix.createVecs()
    b.set(1.0)

    # iocg packs the matrix for itself. For packed products elsewhere, use matrix.convert("packsell").
    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix)
    ksp.setType("iocg")
    ksp.getPC().setType("sdainv")
    ksp.setTolerances(rtol=1e-10)
    ksp.setFromOptions()
    ksp.solve(b, x)
    PETSc.Sys.Print(f"exact residual {(b - matrix * x).norm() / b.norm():.1e}")


if __name__ == "__main__":
    main()
