/* Every number format on every real matrix, as it is in the file. */
#include "samples.h"
#include "tools/io/reader.h"

static void check_matrix(const PsCsr *matrix, const char *name)
{
  for (int f = 0; f < FORMATS; f++) {
    const PsFormat format = format_number(f);
    PsPacked       packed = {0};

    CHECK(ps_pack(&packed, matrix, (PsPackOptions){format, f % 2, 0, 0, 0, false}) == PS_OK);
    double *stored = decode_entries(&packed, matrix);
    for (int32_t row = 0; row < matrix->rows; row++) {
      const double row_bound = error_bound(format, 0, row_largest(matrix, row)), entry_bound = error_bound(format, 1, 0);

      for (PsIndex k = matrix->row_start[row]; k < matrix->row_start[row + 1]; k++) {
        CHECK(fabs(stored[k] - matrix->values[k]) <= row_bound + entry_bound * fabs(matrix->values[k]), "%s, format %d, row %d", name, f,
              row);
      }
    }
    free(stored);
    ps_packed_free(&packed);
  }
}

static void every_format_keeps_its_bound_on_every_real_matrix(void)
{
  for (int i = 0; i < COUNT(REAL_MATRICES) && real_matrix(REAL_MATRICES[i]); i++) {
    char   message[PS_MESSAGE_SIZE];
    size_t bytes = 0;
    PsCsr  matrix;

    CHECK(ps_read_matrix(real_matrix(REAL_MATRICES[i]), &matrix, message), "%s", message);
    check_matrix(&matrix, REAL_MATRICES[i]);
    CHECK(ps_predict_bytes(&matrix, (PsPackOptions){{ps_family_find("float", 32), 2}, false, 0, 0, 0, false}, &bytes) == PS_OK);
    CHECK(bytes < 12 * (size_t)ps_csr_nonzeros(&matrix), "%s takes more than AIJ", REAL_MATRICES[i]);
    ps_csr_free(&matrix);
  }
}

int main(void)
{
  RUN(every_format_keeps_its_bound_on_every_real_matrix);
  return exit_status();
}
