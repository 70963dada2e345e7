"""The smallest eigenvalue of a Laplacian with SLEPc, by shift and invert. Nothing here knows of PackSELL:

PETSC_OPTIONS='-dll_append build/lib/libpacksell.so -packsell' python3 examples/slepc.py
"""

from petsc4py import PETSc
from slepc4py import SLEPc

n = 60
A = PETSc.Mat().createAIJ([n * n, n * n], nnz=(5, 4))
for i in range(*A.getOwnershipRange()):
    A[i, i] = 4
    for j in (i - n, i + n, i - 1 if i % n else -1, i + 1 if (i + 1) % n else -1):
        if 0 <= j < n * n:
            A[i, j] = -1
A.assemble()

solver = SLEPc.EPS().create()
solver.setOperators(A)
solver.setProblemType(SLEPc.EPS.ProblemType.HEP)
solver.setTarget(0)
solver.getST().setType("sinvert")
inner = solver.getST().getKSP()
inner.setType("cg")
inner.getPC().setType("bjacobi")
inner.setTolerances(rtol=1e-11)
solver.setFromOptions()
solver.solve()
PETSc.Sys.Print(f"smallest eigenvalue {solver.getEigenvalue(0).real:.9f}")
