#include "sparse/sort.h"

#include <stdlib.h>
#include <string.h>
#include "format/word.h"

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

typedef PsIndex Indices __attribute__((vector_size(32)));
enum { TOGETHER = sizeof(Indices) / sizeof(PsIndex), MOST_RANKED = 256 };

/* Each goes where the count of smaller ones says. That is quadratic, but has no branch to mispredict. */
static PS_CLONED void rank(const PsIndex *indices, int64_t count, PsIndex *sorted)
{
  for (int64_t first = 0; first < count; first += TOGETHER) {
    Indices own = {0}, smaller = {0};

    for (int64_t l = 0; l < TOGETHER; l++) own[l] = indices[first + l < count ? first + l : first];
    for (int64_t i = 0; i < count; i++) smaller -= own > indices[i];
    for (int64_t l = 0; l < TOGETHER; l++) sorted[smaller[l]] = own[l];
  }
}

void ps_sort_distinct(const PsIndex *indices, int64_t count, PsIndex *sorted)
{
  if (count <= MOST_RANKED) {
    rank(indices, count, sorted);
  } else {
    memcpy(sorted, indices, (size_t)count * sizeof(*sorted));
    ps_sort_indices(sorted, count);
  }
}
