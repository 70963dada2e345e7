/* What packsell-bench and packsell-solve share. */
#pragma once

#include "mat/type/packsellimpl.h"

/* The whole of main(). An error becomes one message and a non-zero status; so does `failed`, without the message. */
int ToolMain(int argc, char **argv, const char *help, PetscErrorCode (*run)(PetscBool *failed));
/* An option that names a file or a problem, empty if it is not given. */
PetscErrorCode ToolGetName(const char *option, char name[PETSC_MAX_PATH_LEN]);
/* The AIJ matrix of -f, or of -problem and -n, what to call it, and whether its file holds a b. */
PetscErrorCode ToolGetMatrix(Mat *A, char name[PETSC_MAX_PATH_LEN], bool *has_system);
/* Tells of an option that was given in vain. */
void ToolWarn(const char *option, const char *why);

/* Rank 0 gets the file, and all ranks the error. */
PetscErrorCode FileOpenForWriting(const char *path, FILE **file);
PetscErrorCode FileClose(const char *path, FILE **file);
PetscErrorCode FileReadMatrix(const char *path, Mat *A, bool *has_system);
/* Fills a vector from a file that holds one column or one row of its size, or a system with its b. */
PetscErrorCode FileReadVector(const char *path, Vec vector);
/* Attaches a file's vectors, but for a system's b, divided by the optional weights. */
PetscErrorCode FileReadNearNullSpace(const char *path, Mat A, Vec weights);
PetscErrorCode FileWriteVector(const char *path, Vec vector);
/* An AIJ matrix from each rank's rows, which have global columns. */
PetscErrorCode MatFromRows(const PsCsr *local, PetscInt block_size, Mat *A);

/* A generated problem, the same on any number of ranks. With n = PETSC_DECIDE it has its size for benchmarks. */
PetscErrorCode ProblemCreate(const char *name, PetscInt *n, Mat *A);
/* The names, for messages. */
#define PROBLEM_NAMES "poisson, convection, elasticity, hpcg, hpgmp, stencil27, stencil7, block3, mesh27, mesh_block3, powerlaw"
/* The key of the Vec that a problem's matrix is composed with, if it has a load of its own. */
#define PROBLEM_LOAD "PackSELLLoad"
PetscErrorCode ProblemCheckSize(PetscInt n, int least, double rows, double local_nonzeros);
uint64_t       RandomBits(int64_t i, int64_t j);
/* Uniform in (-0.5, 0.5), and fixed by the two numbers. */
double RandomValue(int64_t i, int64_t j);

/* Replaces A by diag(scale) A diag(scale), with scale = |a_ii|^-1/2. */
PetscErrorCode ScaleToUnitDiagonal(Mat A, Vec scale);
/* Makes the modes orthonormal, attaches them, and destroys them. */
PetscErrorCode SetNearNullSpace(Mat A, int count, Vec *modes);
PetscErrorCode SetDefaultRightHandSide(Vec b);
/* ||b - A x|| / ||b||, with the given product. */
PetscErrorCode RelativeResidual(PetscErrorCode (*multiply)(Mat, Vec, Vec), Mat A, Vec b, Vec x, double *norm);
