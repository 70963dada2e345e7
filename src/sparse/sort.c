#include "sparse/sort.h"

#include <stdlib.h>

static int compare_indices(const void *a, const void *b)
{
  return (*(const PsIndex *)a > *(const PsIndex *)b) - (*(const PsIndex *)a < *(const PsIndex *)b);
}

void ps_sort_indices(PsIndex *indices, int64_t count)
{
  if (count > 128) qsort(indices, (size_t)count, sizeof(*indices), compare_indices);
  for (int64_t i = 1; count <= 128 && i < count; i++) {
    const PsIndex index = indices[i];
    int64_t       at    = i;

    for (; at > 0 && indices[at - 1] > index; at--) indices[at] = indices[at - 1];
    indices[at] = index;
  }
}
