/* The copy of a packed matrix on the device. */
#include <algorithm>
#include <stdlib.h>
#include "kernels/cuda/common.cuh"

/* About what a large device runs at once. It is not asked, so that results do not depend on it. */
constexpr size_t DEVICE_THREADS = size_t{1} << 17;
constexpr int    MOST_PART_BITS = 4;

namespace
{
/* One array of a device matrix. */
struct Array {
  void       *field; /* the pointer in PsDeviceMatrix that is to point at it */
  const void *source;
  size_t      bytes;

  size_t padded_bytes() const
  {
    return (bytes + 255) / 256 * 256;
  }
};
} // namespace

/* Slices are cut until the longest takes a thread no longer than its even share of the whole product. */
static int choose_part_bits(const PsPacked *packed)
{
  const auto *slices  = static_cast<const PsSlice *>(packed->slices.items);
  const auto  lanes   = static_cast<size_t>(packed->shape.lanes);
  size_t      longest = 0, slots = 0;
  int         bits = 0;

  for (size_t s = 0; s < packed->slices.count; s++) {
    longest = std::max(longest, static_cast<size_t>(slices[s].steps));
    slots += ps_slice_slots(packed->shape, slices[s]);
  }
  const size_t enough = std::max<size_t>(2 * slots / DEVICE_THREADS, 2 * SHORTEST_PART);
  while (bits < MOST_PART_BITS && lanes << (bits + 1) <= MOST_BLOCK_THREADS && longest >> bits > enough) bits++;
  return bits;
}

/* Adds up a slice's deltas, and lists where each lane stands at the start of each part but the first. */
static PsStatus list_starts(PsShape shape, PsSlice slice, const uint8_t *words, int32_t part_steps, PsList *starts)
{
  const auto lanes = static_cast<size_t>(shape.lanes);
  uint32_t   columns[PS_MAX_LANES];
  size_t     slot = 0;

  std::fill_n(columns, lanes, static_cast<uint32_t>(slice.origin));
  for (int32_t first = part_steps; slice.kind == PS_SLICE_DELTA && first < slice.steps; first += part_steps) {
    for (int32_t step = 0; step < part_steps; step++) {
      for (size_t lane = 0; lane < lanes; lane++)
        columns[lane] += ps_word_delta(static_cast<uint32_t>(ps_slot_load(words, slot++, shape.word_bytes)), shape.index_mask);
    }
    PS_TRY(ps_list_append(starts, columns, lanes, sizeof(*columns)));
  }
  return starts->count > UINT32_MAX ? PS_TOO_LARGE : PS_OK;
}

static PsStatus locate_slices(const PsPacked *packed, PsDeviceMatrix *device, DeviceSlice *located, PsList *starts)
{
  const auto *slices = static_cast<const PsSlice *>(packed->slices.items);
  PsCursor    at     = {0, 0};

  device->part_bits   = choose_part_bits(packed);
  device->shares_rows = device->part_bits > 0;
  for (size_t s = 0; s < packed->slices.count; at = ps_cursor_after(at, packed->shape, slices[s++])) {
    located[s] = {slices[s], at.words, static_cast<uint32_t>(at.side / 4), static_cast<uint32_t>(starts->count)};
    device->shares_rows |= slices[s].rows == PS_ROWS_SPLIT;
    PS_TRY(list_starts(packed->shape, slices[s], packed->words + at.words, steps_in_part(slices[s].steps, device->part_bits), starts));
  }
  return PS_OK;
}

static PsStatus upload_arrays(PsQueue *queue, const PsPacked *packed, PsDeviceMatrix *device, DeviceSlice *located, PsList *starts)
{
  const PsRemainder remainder  = packed->remainder;
  const auto        rows       = static_cast<size_t>(remainder.count);
  const bool        keeps_sums = packed->corrections || packed->options.diagonal_slack > 0; /* new values may need corrections */
  const size_t      entries    = rows ? remainder.start[rows] : 0;

  PS_TRY(locate_slices(packed, device, located, starts));
  device->remainder.count = remainder.count;
  const Array arrays[]    = {
         {&device->words, packed->words, packed->size.words},
         {&device->side, packed->side, packed->size.side},
         {&device->slices, located, packed->slices.count * sizeof(*located)},
         {&device->correction_room, packed->corrections, keeps_sums ? static_cast<size_t>(packed->rows) * sizeof(float) : 0},
         {&device->starts, starts->items, starts->count * sizeof(*device->starts)},
         {&device->remainder.row, remainder.row, remainder.row ? rows * sizeof(*remainder.row) : 0},
         {&device->remainder.start, remainder.start, rows ? (rows + 1) * sizeof(*remainder.start) : 0},
         {&device->remainder.column, remainder.column, entries * sizeof(*remainder.column)},
         {&device->remainder.values, remainder.values, entries * sizeof(*remainder.values)},
  };
  size_t bytes = 0;

  for (const Array &array : arrays) bytes += array.padded_bytes();
  if (bytes != device->bytes) {
    void *old = device->memory;

    device->memory = nullptr;
    PS_TRY(ps_cuda_release(old));
    PS_TRY(ps_cuda_allocate(queue, bytes, &device->memory));
    device->bytes = bytes;
  }
  auto *next = static_cast<uint8_t *>(device->memory);
  for (const Array &array : arrays) {
    void *place = array.bytes ? next : nullptr;

    memcpy(array.field, &place, sizeof(place));
    if (array.source) PS_TRY(ps_cuda_upload(queue, place, array.source, array.bytes));
    next += array.padded_bytes();
  }
  device->corrections = packed->corrections ? device->correction_room : nullptr;
  return PS_OK;
}

PsStatus ps_cuda_upload_matrix(PsQueue *queue, PsMatrix *matrix)
{
  const PsPacked *packed = &matrix->packed;

  if (packed->size.side / 4 > UINT32_MAX || packed->slices.count > INT32_MAX) return PS_TOO_LARGE;
  if (!matrix->device) matrix->device = static_cast<PsDeviceMatrix *>(calloc(1, sizeof(PsDeviceMatrix)));
  auto  *located = static_cast<DeviceSlice *>(ps_allocate(packed->slices.count * sizeof(DeviceSlice)));
  PsList starts  = {};

  const PsStatus status = matrix->device && located ? upload_arrays(queue, packed, matrix->device, located, &starts) : PS_NO_MEMORY;
  ps_release(located);
  ps_list_free(&starts);
  if (status != PS_OK) (void)ps_cuda_release_matrix(matrix);
  return status;
}

PsStatus ps_cuda_release_matrix(PsMatrix *matrix)
{
  const PsStatus status = matrix->device ? ps_cuda_release(matrix->device->memory) : PS_OK;

  free(matrix->device);
  matrix->device = nullptr;
  return status;
}
