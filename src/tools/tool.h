/* What packsell-bench and packsell-solve share. */
#pragma once

#include "mat/packsellimpl.h"

/* The whole of main(). An error becomes one message and a non-zero status; so does `failed`, without the message. */
int ToolMain(int argc, char **argv, const char *help, PetscErrorCode (*run)(PetscBool *failed));
/* An option that names a file or a problem, empty if it is not given. */
PetscErrorCode ToolGetName(const char *option, char name[PETSC_MAX_PATH_LEN]);
/* The AIJ matrix of -f, or of -problem and -n, and what to call it. */
PetscErrorCode ToolGetMatrix(Mat *A, char name[PETSC_MAX_PATH_LEN]);

/* Rank 0 gets the file, and all ranks the error. */
PetscErrorCode FileOpenForWriting(const char *path, FILE **file);
PetscErrorCode FileClose(const char *path, FILE **file);
PetscErrorCode FileReadMatrix(const char *path, Mat *A);
/* Fills a vector from a file that holds one column or one row of its size. */
PetscErrorCode FileReadVector(const char *path, Vec vector);
PetscErrorCode FileWriteVector(const char *path, Vec vector);
/* An AIJ matrix from each rank's rows, which have global columns. */
PetscErrorCode MatFromRows(const PsCsr *local, PetscInt block_size, Mat *A);

/* A generated problem, the same on any number of ranks. With n = PETSC_DECIDE it has its size for benchmarks. */
PetscErrorCode ProblemCreate(const char *name, PetscInt *n, Mat *A);
/* Uniform in (-0.5, 0.5), and fixed by the two numbers. */
double RandomValue(int64_t i, int64_t j);

/* Replaces A by diag(scale) A diag(scale), with scale = |a_ii|^-1/2. */
PetscErrorCode ScaleToUnitDiagonal(Mat A, Vec scale);
PetscErrorCode SetDefaultRightHandSide(Vec b);
/* ||b - A x|| / ||b||, with the given product. */
PetscErrorCode RelativeResidual(PetscErrorCode (*multiply)(Mat, Vec, Vec), Mat A, Vec b, Vec x, double *norm);
