#include "format/floats.h"

#include "format/codec.h"

enum { WIDTH = 4 }; /* rows that are rounded together */

typedef double   Doubles __attribute__((vector_size(8 * WIDTH)));
typedef uint64_t Bits __attribute__((vector_size(8 * WIDTH)));
typedef float    Floats __attribute__((vector_size(4 * WIDTH)));

bool ps_slice_is_of_floats(const PsPacked *packed, const PsCsr *csr, PsSlice slice)
{
  if (packed->shape.value_bytes != 4 || slice.kind == PS_SLICE_DELTA || slice.rows == PS_ROWS_SPLIT) return false;
  if (slice.kind != PS_SLICE_ALIGNED) return true;
  return csr->row_start[slice.first_row + slice.lanes] - csr->row_start[slice.first_row] == (int64_t)slice.steps * slice.lanes;
}

typedef struct {
  Doubles errors;
  Bits    unfit; /* in the sign bits */
} Totals;

PS_INLINE void write_step(const Doubles *values, int dropped, uint8_t *slots, Totals *totals)
{
  const uint64_t unit = UINT64_C(1) << dropped, smallest = (uint64_t)(1023 - 126) << 52, largest = ((uint64_t)(1023 + 128) << 52) - 1;
  const Bits     bits = (Bits)*values, size = bits & ~PS_SIGN_BIT;
  const Bits     rounded_size = (size + (unit / 2 - 1) + (size >> dropped & 1)) & (0U - unit);
  const Doubles  rounded      = (Doubles)(rounded_size | (bits ^ size));
  const Floats   floats       = __builtin_convertvector(rounded, Floats);

  totals->unfit |= ((rounded_size - smallest) | (largest - rounded_size)) & (0U - size);
  totals->errors += rounded - *values;
  memcpy(slots, &floats, sizeof(floats));
}

PS_CLONED bool ps_write_floats(PsPacked *packed, const PsCsr *csr, PsSlice slice, PsCursor at, PsRowSums *sums)
{
  const int     dropped = 61 - ps_format_value_bits(packed->options.format), lanes = packed->shape.lanes;
  const size_t  pitch  = (size_t)(slice.height * lanes) * sizeof(float);
  const int64_t slots  = (int64_t)slice.steps * slice.width;
  Totals        totals = {{0}, {0}};

  for (int level = 0; level < slice.height; level++) {
    for (int lane = 0; lane < slice.lanes; lane += WIDTH) {
      uint8_t      *to = packed->words + at.words + (size_t)(level * lanes + lane) * sizeof(float);
      const double *from[WIDTH];
      int32_t       rows[WIDTH];
      int64_t       counts[WIDTH], shortest = slots, k = 0;

      for (int l = 0; l < WIDTH; l++) {
        rows[l]   = ps_lane_row(slice, packed->side + at.side, lane + l < slice.lanes ? lane + l : lane) + level;
        from[l]   = csr->values + csr->row_start[rows[l]];
        counts[l] = lane + l < slice.lanes ? ps_csr_length(csr, rows[l]) : 0;
        shortest  = counts[l] < shortest ? counts[l] : shortest;
      }
      totals.errors = (Doubles){0};
      for (; k < shortest; k++, to += pitch) write_step(&(Doubles){from[0][k], from[1][k], from[2][k], from[3][k]}, dropped, to, &totals);
      for (; k < slots; k++, to += pitch) {
        Doubles values;

        for (int l = 0; l < WIDTH; l++) values[l] = k < counts[l] ? from[l][k] : 0;
        write_step(&values, dropped, to, &totals);
      }
      for (int l = 0; sums->slack > 0 && l < WIDTH && lane + l < slice.lanes; l++) ps_row_sums_set(sums, rows[l], totals.errors[l]);
    }
  }
  return !((totals.unfit[0] | totals.unfit[1] | totals.unfit[2] | totals.unfit[3]) & PS_SIGN_BIT);
}
