#include "vec/view.h"

PetscErrorCode ObjectReadView(void *object, PetscErrorCode (*view)(void *, PetscViewer), char **text)
{
  MPI_Comm    comm    = PetscObjectComm(object);
  char       *printed = NULL;
  size_t      bytes   = 0;
  FILE       *file    = open_memstream(&printed, &bytes);
  PetscViewer viewer;

  PetscFunctionBegin;
  PetscCheck(file, PETSC_COMM_SELF, PETSC_ERR_MEM, "No memory to read a solver's settings");
  PetscErrorCode error = PetscViewerASCIIOpenWithFILE(comm, file, &viewer);
  if (!error) error = view(object, viewer);
  if (!error) error = PetscViewerDestroy(&viewer);
  int length = fclose(file) ? 0 : (int)PetscMin(bytes, 1 << 20);
  if (!error) error = MPI_Bcast(&length, 1, MPI_INT, 0, comm) ? PETSC_ERR_MPI : PetscCalloc1(length + 1, text);
  if (!error && length && bytes >= (size_t)length) memcpy(*text, printed, (size_t)length);
  free(printed);
  PetscCall(error);
  PetscCallMPI(MPI_Bcast(*text, length, MPI_CHAR, 0, comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}
