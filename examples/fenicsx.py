"""Poisson's equation with FEniCSx. Nothing here knows of PackSELL:

PETSC_OPTIONS='-dll_append build/lib/libpacksell.so -poisson_ksp_type packcg' python3 examples/fenicsx.py
"""

import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix, assemble_vector
from mpi4py import MPI
from petsc4py import PETSc

domain = mesh.create_unit_cube(MPI.COMM_WORLD, 16, 16, 16)
space = getattr(fem, "functionspace", fem.FunctionSpace)(domain, ("Lagrange", 1))
u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
A = assemble_matrix(fem.form((ufl.inner(ufl.grad(u), ufl.grad(v)) + u * v) * ufl.dx))
A.assemble()
b = assemble_vector(fem.form(ufl.SpatialCoordinate(domain)[0] * v * ufl.dx))
b.ghostUpdate(addv=PETSc.InsertMode.ADD, mode=PETSc.ScatterMode.REVERSE)

solver = PETSc.KSP().create(domain.comm)
solver.setOptionsPrefix("poisson_")
solver.setOperators(A)
solver.setType("cg")
solver.setTolerances(rtol=1e-10)
solver.setFromOptions()
x = A.createVecRight()
solver.solve(b, x)
PETSc.Sys.Print(f"largest value {x.max()[1]:.7f}")
