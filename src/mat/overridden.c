#include "mat/overridden.h"

#include <dlfcn.h>

typedef void (*Function)(void);

static const void *LibraryAt(const void *address)
{
  Dl_info info = {0};

  return dladdr(address, &info) ? info.dli_fbase : NULL;
}

/* PETSc's kernels are hidden symbols, so they are known by the library that holds them. */
static bool IsForeign(Function function, Mat A)
{
  static Function known[64]; /* dladdr() searches all of a library's symbols */
  static size_t   count;
  void           *address;

  for (size_t i = 0; i < count; i++) {
    if (known[i] == function) return false;
  }
  if (!function) return false;
  memcpy(&address, &function, sizeof(address));
  const void *library = LibraryAt(address);
  if (library != LibraryAt(((PetscObject)A)->class_name) && library != LibraryAt(known)) return true;
  if (count < sizeof(known) / sizeof(*known)) known[count++] = function;
  return false;
}

// NOLINTNEXTLINE(misc-no-recursion): nests nest
bool MatIsOverridden(Mat A)
{
  const Function operations[] = {(Function)A->ops->mult,          (Function)A->ops->multadd,
                                 (Function)A->ops->multtranspose, (Function)A->ops->multtransposeadd,
                                 (Function)A->ops->residual,      (Function)A->ops->sor};
  PetscInt       rows = 0, columns = 0;
  Mat          **parts;
  bool           overridden = false;

  for (size_t i = 0; i < sizeof(operations) / sizeof(*operations); i++) overridden |= IsForeign(operations[i], A);
  if (HasType(A, MATNEST)) (void)MatNestGetSubMats(A, &rows, &columns, &parts);
  for (PetscInt i = 0; i < rows * columns; i++)
    overridden |= parts[i / columns][i % columns] && MatIsOverridden(parts[i / columns][i % columns]);
  return overridden;
}
