"""A beam that sags under its weight, with FEniCSx. Nothing here knows of PackSELL:

PETSC_OPTIONS="-dll_append $(python3 -m packsell) -packsell -beam_pc_type packamg" python3 examples/fenicsx.py
"""

import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix, assemble_vector
from mpi4py import MPI
from petsc4py import PETSc

domain = mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [4, 1, 1]], [32, 8, 8])
if hasattr(fem, "functionspace"):
    space = fem.functionspace(domain, ("Lagrange", 1, (3,)))
else:
    space = fem.VectorFunctionSpace(domain, ("Lagrange", 1))
u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
stress = 2 * ufl.sym(ufl.grad(u)) + 1.5 * ufl.div(u) * ufl.Identity(3)
wall = fem.dirichletbc(fem.Function(space), fem.locate_dofs_geometrical(space, lambda x: x[0] < 1e-9))

A = assemble_matrix(fem.form(ufl.inner(stress, ufl.grad(v)) * ufl.dx), bcs=[wall])
A.assemble()
b = assemble_vector(fem.form(-1e-3 * v[2] * ufl.dx))
b.ghostUpdate(addv=PETSc.InsertMode.ADD, mode=PETSc.ScatterMode.REVERSE)
fem.petsc.set_bc(b, [wall])

points = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local]
A.setNearNullSpace(
    PETSc.NullSpace().createRigidBody(PETSc.Vec().createWithArray(points.ravel(), bsize=3, comm=domain.comm))
)

solver = PETSc.KSP().create(domain.comm)
solver.setOptionsPrefix("beam_")
solver.setOperators(A)
solver.setType("cg")
solver.getPC().setType("gamg")
solver.setTolerances(rtol=1e-10)
solver.setFromOptions()
x = A.createVecRight()
solver.solve(b, x)
PETSc.Sys.Print(f"deepest sag {x.min()[1]:.6f}")
