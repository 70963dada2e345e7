# shellcheck shell=bash
# Files as collections deliver them. Part of run.sh.

# solves_to_ones MATRIX RHS
solves_to_ones() {
  solve 1 -f "$1" -rhs "$2" -solution "$SCRATCH/x.mtx" && awk 'NR > 2 { good += ($1 - 1) ^ 2 < 1e-16 } END { exit good != 3 }' "$SCRATCH/x.mtx"
}

# compressed PROGRAM
compressed() { "$1" <"$SEEDS/symmetric.mtx" >"$SCRATCH/packed" && solves_to_ones "$SCRATCH/packed" "$SEEDS/vector.mtx"; }

collection() {
  mkdir -p "$SCRATCH/small" && cp "$SEEDS/symmetric.mtx" "$SCRATCH/small/small.mtx" && cp "$SEEDS/vector.mtx" "$SCRATCH/small/small_b.mtx" &&
    tar -czf "$SCRATCH/small.tar.gz" -C "$SCRATCH" small/small_b.mtx small/small.mtx &&
    solves_to_ones "$SCRATCH/small.tar.gz" "$SCRATCH/small.tar.gz"
}

cut_short() {
  xz <"$SEEDS/symmetric.mtx" | head -c 60 >"$SCRATCH/cut.xz"
  refuses 'truncated' solve 1 -f "$SCRATCH/cut.xz"
}

endless() {
  { head -n 1 "$SEEDS/symmetric.mtx" && yes % | head -c 200000000; } | zstd -q >"$SCRATCH/endless.zst"
  refuses 'expands too far' solve 1 -f "$SCRATCH/endless.zst"
}

suite_archives() {
  [ -n "$WITH_ARCHIVE" ] || { skip 'archives: this build has no libarchive' && return; }
  for compressor in bzip2 xz zstd; do check "$compressor" compressed $compressor; done
  check "a collection's tar file, with its right-hand side" collection
  check 'a truncated archive' cut_short
  check 'a file that expands without end' endless
}
