/* New values into the words of an old pattern, from compressed rows on the device. It rounds and sums as the host's packer does. */
#include "kernels/cuda/elements.cuh"

#include "format/codec.h"
#include "format/slices/lane.h"
#include "format/slices/row_sums.h"

namespace
{
struct Rounding {
  PsEncoding encoding;
  int        value_bits;
  unsigned  *unfit; /* set if some value is outside the format's range */
};
} // namespace

static __device__ __forceinline__ uint64_t encode(Rounding rounding, double value)
{
  uint64_t   code;
  const bool fits = rounding.encoding == PS_ENCODING_FP32 ? ps_encode_fp32(value, rounding.value_bits, &code)
                                                          : ps_encode_fp64(value, rounding.value_bits, &code);

  if (!fits) *rounding.unfit = 1;
  return code;
}

static __device__ __forceinline__ double rounded(Rounding rounding, double value)
{
  const uint64_t code = encode(rounding, value);

  return rounding.encoding == PS_ENCODING_FP32 ? ps_decode(PS_ENCODING_FP32, code) : ps_decode(PS_ENCODING_FP64, code);
}

/* A thread a lane. */
static __global__ void write_slices(PsShape shape, uint32_t count, PsDeviceMatrix matrix, PsCsr csr, Rounding rounding)
{
  const uint32_t number = thread_number() / static_cast<uint32_t>(shape.lanes);
  const int      l      = static_cast<int>(thread_number() % static_cast<uint32_t>(shape.lanes));

  if (number >= count || l >= static_cast<int>(matrix.slices[number].slice.lanes)) return;
  const DeviceSlice located = matrix.slices[number];
  const int32_t     row     = ps_lane_row(located.slice, matrix.side + 4 * static_cast<size_t>(located.side), l);
  const PsLane      lane    = ps_lane(&csr, located.slice, row, l);
  const int         bytes   = ps_slice_slot_bytes(shape, located.slice);
  const bool        deltas  = located.slice.kind == PS_SLICE_DELTA;
  uint8_t          *words   = matrix.words + located.words;
  auto              slot    = static_cast<size_t>(l);

  for (int64_t k = 0; k < lane.count; slot += static_cast<size_t>(shape.lanes)) {
    const uint64_t word = deltas ? ps_slot_load(words, slot, bytes) : 0;

    if (deltas && !(word & 1)) continue;
    const uint64_t code = encode(rounding, csr.values[lane.first + k++ * lane.stride]);
    ps_slot_store(words, slot, bytes, code >> (64 - 8 * bytes) | (word & shape.index_mask));
  }
}

static __global__ void write_remainder(PsRemainder remainder, PsCsr csr, Rounding rounding)
{
  const uint32_t i = thread_number();

  if (i >= static_cast<uint32_t>(remainder.count)) return;
  const double *values = csr.values + csr.row_start[ps_remainder_row(&remainder, static_cast<int32_t>(i))];
  for (uint32_t k = remainder.start[i]; k < remainder.start[i + 1]; k++) remainder.values[k] = rounded(rounding, *values++);
}

/* From left to right: the ghosts before this rank's columns, those, and the other ghosts. */
static __global__ void write_corrections(PsNewValues source, Rounding rounding, float *corrections)
{
  const uint32_t row = thread_number();
  const PsCsr    own = source.matrix, ghosts = source.ghosts;
  double         error = 0, entry = 0;

  if (row >= static_cast<uint32_t>(own.rows)) return;
  PsIndex       ghost = ghosts.values ? ghosts.row_start[row] : 0;
  const PsIndex end   = ghosts.values ? ghosts.row_start[row + 1] : 0;
  for (; ghost < end && ghosts.column[ghost] < source.left_ghosts; ghost++)
    error += rounded(rounding, ghosts.values[ghost]) - ghosts.values[ghost];
  for (PsIndex k = own.row_start[row]; k < own.row_start[row + 1]; k++) {
    error += rounded(rounding, own.values[k]) - own.values[k];
    if (own.column[k] == static_cast<PsIndex>(row)) entry = own.values[k];
  }
  for (; ghost < end; ghost++) error += rounded(rounding, ghosts.values[ghost]) - ghosts.values[ghost];
  corrections[row] = error == 0 ? 0 : ps_correction(source.diagonal_slack, error, entry, rounded(rounding, entry) - entry);
}

PsStatus ps_cuda_renew_matrix(PsQueue *queue, PsMatrix *matrix, const PsNewValues *source, bool *fits)
{
  const PsPacked &packed = matrix->packed;
  PsDeviceMatrix &device = *matrix->device;
  const size_t    lanes  = packed.slices.count * static_cast<size_t>(packed.shape.lanes);
  const bool      sums   = source->diagonal_slack > 0 && packed.rows > 0;

  *fits = !ps_encoding_is_scaled(packed.shape.encoding) && !packed.unfit_rows && lanes <= INT32_MAX && (!sums || device.correction_room);
  if (!*fits) return PS_OK;
  PS_TRY(need_results(queue));
  const Rounding rounding = {packed.shape.encoding, ps_format_value_bits(packed.options.format), static_cast<unsigned *>(queue->results)};
  *rounding.unfit         = 0;
  device.corrections      = sums ? device.correction_room : nullptr;
  PS_TRY(launch(queue, at_least(static_cast<int32_t>(lanes)), write_slices, packed.shape, static_cast<uint32_t>(packed.slices.count),
                device, source->matrix, rounding));
  PS_TRY(launch(queue, at_least(device.remainder.count), write_remainder, device.remainder, source->matrix, rounding));
  PS_TRY(launch(queue, at_least(sums ? packed.rows : 0), write_corrections, *source, rounding, device.corrections));
  PS_TRY(ps_cuda_wait(queue));
  *fits = !*rounding.unfit;
  return PS_OK;
}
