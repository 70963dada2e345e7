/* packsell-bench: a workload, the candidates that multiply it, and their measurement. */
#pragma once

#include "tools/tool.h"

enum { MOST_CANDIDATES = 24, MOST_ROUNDS = 101 };

typedef struct Bench     Bench;
typedef struct Candidate Candidate;

struct Candidate {
  char        name[48], format[PS_FORMAT_NAME_SIZE];
  PsPrecision vectors;
  bool        is_peer, on_device;
  double      bytes;    /* of the matrix, that one product reads */
  double      rounding; /* the backward error that its matrix format accounts for */
  void       *data;

  PetscErrorCode (*multiply)(const Bench *bench, Candidate *candidate);
  /* Leaves the last product in bench->y; NULL if multiply() does. */
  PetscErrorCode (*fetch)(const Bench *bench, Candidate *candidate);
  PetscErrorCode (*destroy)(Candidate *candidate);

  /* Measured: medians over the rounds. */
  double seconds, speed_up, backward_error;
  bool   wrong;
};

struct Bench {
  char      workload[PETSC_MAX_PATH_LEN];
  Mat       A;
  Settings  settings;
  PetscBool transposed;
  Vec       x, y, reference;
  double    nonzeros, norm; /* the operator's infinity norm */
  double    unit;           /* a power of 4 that brings the norm near 1, for candidates with little range */
  PetscInt  rounds;
  PetscReal batch_seconds;
  double    stream_rate; /* bytes a second, over all ranks */
  int       count;
  Candidate candidates[MOST_CANDIDATES]; /* the first is AIJ */
};

/* A zeroed candidate at the end of the list. */
Candidate     *BenchAdd(Bench *bench, const char *name, const char *format, PsPrecision vectors);
PetscErrorCode BenchDropFrom(Bench *bench, int first);

/* Each adds what applies to the workload, or nothing. */
PetscErrorCode AddAIJ(Bench *bench);
PetscErrorCode AddSELL(Bench *bench);
PetscErrorCode AddBAIJ(Bench *bench);
PetscErrorCode AddPacked(Bench *bench, const char *name, const Settings *settings, PsPrecision vectors, MatPackSELLInfo *info);
PetscErrorCode AddMKL(Bench *bench);
PetscErrorCode AddRSB(Bench *bench);
PetscErrorCode AddCuSPARSE(Bench *bench);

/* A sequential workload's arrays with 32-bit indices, and the values and x in a peer's precisions. Values are multiplied by `unit`.
   For the transposed product the transpose is stored, as PackSELL's is. */
typedef struct {
  int         rows, columns, nonzeros;
  int        *row_start, *column;
  PsPrecision matrix, vectors;
  void       *values, *x, *y;
} PeerArrays;

PetscErrorCode PeerArraysCreate(const Bench *bench, PsPrecision matrix, PsPrecision vectors, PeerArrays *arrays);
/* `row_at` is the order of y, if the peer has one. */
PetscErrorCode PeerArraysFetch(const Bench *bench, const PeerArrays *arrays, const PetscInt *row_at);
PetscErrorCode PeerArraysDestroy(PeerArrays *arrays);

/* A library that multiplies such arrays on the CPU. */
typedef struct {
  PeerArrays arrays;
  void      *matrix; /* the library's own */
  void (*free_matrix)(void *matrix);
} HostPeer;

/* Gives the candidate all but its matrix and multiply(). */
PetscErrorCode HostPeerCreate(const Bench *bench, Candidate *candidate, void (*free_matrix)(void *), HostPeer **peer);
/* Adds a peer whose matrix is CSR in that precision. */
Candidate *BenchAddPeer(Bench *bench, const char *name, PsPrecision precision);

/* Checks the candidates against AIJ, and times them in turn. */
PetscErrorCode BenchMeasure(Bench *bench);
PetscErrorCode BenchMeasureStream(Bench *bench, PetscInt megabytes);
/* In AIJ products. */
PetscErrorCode BenchMeasurePacking(Bench *bench, double *pack, double *refresh);
PetscErrorCode ReportDevice(void);
/* With CUDA events. */
PetscErrorCode TimeOnDevice(const Bench *bench, Candidate *candidate, int repeats, double *seconds);

PetscErrorCode ReportHeading(FILE *csv);
PetscErrorCode ReportCandidate(const Bench *bench, const Candidate *candidate, FILE *csv);
PetscErrorCode BenchSweep(Bench *bench, FILE *csv, PetscBool *failed);

extern const char *const PRECISION_NAMES[];
