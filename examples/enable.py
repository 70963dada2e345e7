"""After `pip install`: python3 examples/enable.py -packsell_view"""

import sys

import petsc4py

petsc4py.init(sys.argv)
import packsell  # noqa: E402
from petsc4py import PETSc  # noqa: E402

packsell.enable()

n = 100
A = PETSc.Mat().createAIJ((n * n, n * n), nnz=5)
for row in range(*A.getOwnershipRange()):
    A[row, row] = 4
    for other in (row - n, row + n, row - 1 if row % n else -1, row + 1 if (row + 1) % n else -1):
        if 0 <= other < n * n:
            A[row, other] = -1
A.assemble()
x, b = A.createVecs()
b.set(1)

solver = PETSc.KSP().create()
solver.setOperators(A)
solver.setType("cg")
solver.getPC().setType("packamg")
solver.setFromOptions()
solver.solve(b, x)
PETSc.Sys.Print(f"{solver.getIterationNumber()} iterations, largest value {x.max()[1]:.2f}")
