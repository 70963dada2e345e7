/* PackSELL: packed sparse matrices and mixed-precision solvers for PETSc. docs/options.md is the manual of these functions. */
#pragma once

#include <petscksp.h>

#define PACKSELL_VERSION_MAJOR 0
#define PACKSELL_VERSION_MINOR 4
#define PACKSELL_VERSION_PATCH 0

#if defined(__cplusplus)
  #define PACKSELL_EXTERN extern "C" __attribute__((visibility("default")))
#else
  #define PACKSELL_EXTERN extern __attribute__((visibility("default")))
#endif

#define MATPACKSELL       "packsell"
#define MATSEQAIJPACKSELL "seqaijpacksell"
#define MATMPIAIJPACKSELL "mpiaijpacksell"
#define MATSOLVERPACKSELL "packsell"
#define KSPPACKCG         "packcg"
#define KSPPACKGMRES      "packgmres"
#define KSPPACKBCGS       "packbcgs"
#define KSPIOCG           "iocg"
#define KSPF3R            "f3r"
#define PCPACKAMG         "packamg"
#define PCSDAINV          "sdainv"
#define PCPACKSELL        "packsell"

typedef enum { MAT_PACKSELL_VALUE_FLOAT, MAT_PACKSELL_VALUE_HALF, MAT_PACKSELL_VALUE_INT } MatPackSELLValueType;
typedef enum { MAT_PACKSELL_LAYOUT_AUTO, MAT_PACKSELL_LAYOUT_DELTA } MatPackSELLLayout;
typedef enum {
  MAT_PACKSELL_KERNEL_AUTO,
  MAT_PACKSELL_KERNEL_SCALAR,
  MAT_PACKSELL_KERNEL_AVX2,
  MAT_PACKSELL_KERNEL_AVX512,
  MAT_PACKSELL_KERNEL_CUDA,
  MAT_PACKSELL_KERNEL_NEON
} MatPackSELLKernel;
typedef enum { KSP_PACK_PRECISION_AUTO, KSP_PACK_PRECISION_SINGLE, KSP_PACK_PRECISION_DOUBLE } KSPPackPrecision;
typedef enum { PC_PACKAMG_SMOOTHER_AUTO, PC_PACKAMG_SMOOTHER_CHEBYSHEV } PCPackAMGSmoother;
typedef enum { KSP_F3R_PRECISION_HALF, KSP_F3R_PRECISION_SINGLE, KSP_F3R_PRECISION_DOUBLE } KSPF3RPrecision;

PACKSELL_EXTERN const char *const MatPackSELLValueTypes[];
PACKSELL_EXTERN const char *const MatPackSELLLayouts[];
PACKSELL_EXTERN const char *const MatPackSELLKernels[];
PACKSELL_EXTERN const char *const KSPPackPrecisions[];
PACKSELL_EXTERN const char *const PCPackAMGSmoothers[];
PACKSELL_EXTERN const char *const KSPF3RPrecisions[];

/* The packed form of a matrix. Counts are totals over the ranks, and doubles as in MatInfo. */
typedef struct {
  char                 format[16]; /* such as "E8M20"; "FP64" if no format met the tolerance */
  MatPackSELLValueType value;
  PetscInt             W, D;   /* D is 0 for FP64 */
  MatPackSELLLayout    layout; /* on a GPU, always delta */
  MatPackSELLKernel    kernel; /* that the last product ran on, or that one on host vectors would; never auto */
  PetscInt             C, sigma;
  PetscLogDouble       nonzeros, dummies, padding; /* slots of each sort */
  PetscLogDouble       fp64_rows;                  /* kept outside the slices */
  PetscLogDouble       bytes, aij_bytes;           /* that a product reads of the matrix */
  PetscReal            error, row_error;           /* the largest rounding error: relative to the entry, and to its row's largest */
  PetscLogDouble       products, packs;            /* packed products, and packings or refreshes, so far; the most on any rank */
  PetscLogDouble       reserved[8];                /* lets later releases add figures without a recompile */
} MatPackSELLInfo;

PACKSELL_EXTERN PetscErrorCode PackSELLInitializePackage(void);
PACKSELL_EXTERN PetscErrorCode PackSELLSetEnabled(PetscBool enabled);
PACKSELL_EXTERN PetscErrorCode PackSELLSetAMGEnabled(PetscBool enabled);
PACKSELL_EXTERN PetscErrorCode KSPSetPackSELL(KSP ksp, PetscBool enabled);

PACKSELL_EXTERN PetscErrorCode MatPackSELLSetFormat(Mat A, MatPackSELLValueType value, PetscInt W, PetscInt D);
PACKSELL_EXTERN PetscErrorCode MatPackSELLSetD(Mat A, PetscInt D);
PACKSELL_EXTERN PetscErrorCode MatPackSELLGetD(Mat A, PetscInt *D);
PACKSELL_EXTERN PetscErrorCode MatPackSELLSetW(Mat A, PetscInt W);
PACKSELL_EXTERN PetscErrorCode MatPackSELLGetW(Mat A, PetscInt *W);
PACKSELL_EXTERN PetscErrorCode MatPackSELLSetValueType(Mat A, MatPackSELLValueType value);
PACKSELL_EXTERN PetscErrorCode MatPackSELLGetValueType(Mat A, MatPackSELLValueType *value);
PACKSELL_EXTERN PetscErrorCode MatPackSELLSetRtol(Mat A, PetscReal rtol);
PACKSELL_EXTERN PetscErrorCode MatPackSELLGetRtol(Mat A, PetscReal *rtol);
PACKSELL_EXTERN PetscErrorCode MatPackSELLSetRowSums(Mat A, PetscBool keep);
PACKSELL_EXTERN PetscErrorCode MatPackSELLGetRowSums(Mat A, PetscBool *keep);
PACKSELL_EXTERN PetscErrorCode MatPackSELLSetLayout(Mat A, MatPackSELLLayout layout);
PACKSELL_EXTERN PetscErrorCode MatPackSELLGetLayout(Mat A, MatPackSELLLayout *layout);
PACKSELL_EXTERN PetscErrorCode MatPackSELLSetC(Mat A, PetscInt C);
PACKSELL_EXTERN PetscErrorCode MatPackSELLGetC(Mat A, PetscInt *C);
PACKSELL_EXTERN PetscErrorCode MatPackSELLSetSigma(Mat A, PetscInt sigma);
PACKSELL_EXTERN PetscErrorCode MatPackSELLGetSigma(Mat A, PetscInt *sigma);
PACKSELL_EXTERN PetscErrorCode MatPackSELLSetKernel(Mat A, MatPackSELLKernel kernel);
PACKSELL_EXTERN PetscErrorCode MatPackSELLGetKernel(Mat A, MatPackSELLKernel *kernel);
PACKSELL_EXTERN PetscErrorCode MatPackSELLGetInfo(Mat A, MatPackSELLInfo *info);
PACKSELL_EXTERN PetscErrorCode MatPackSELLMultExact(Mat A, Vec x, Vec y);

PACKSELL_EXTERN PetscErrorCode PCPackAMGSetSmoother(PC pc, PCPackAMGSmoother smoother);
PACKSELL_EXTERN PetscErrorCode PCSDAINVSetDropTolerance(PC pc, PetscReal tolerance);
PACKSELL_EXTERN PetscErrorCode PCSDAINVGetDropTolerance(PC pc, PetscReal *tolerance);
PACKSELL_EXTERN PetscErrorCode PCSDAINVSetDiagonalFactor(PC pc, PetscReal factor);
PACKSELL_EXTERN PetscErrorCode PCSDAINVGetDiagonalFactor(PC pc, PetscReal *factor);
PACKSELL_EXTERN PetscErrorCode PCSDAINVGetNonzeros(PC pc, PetscLogDouble *z, PetscLogDouble *w);
PACKSELL_EXTERN PetscErrorCode PCPackSELLGetPC(PC pc, PC *inner);

PACKSELL_EXTERN PetscErrorCode KSPPackSetPrecision(KSP ksp, KSPPackPrecision precision);
PACKSELL_EXTERN PetscErrorCode KSPPackGetPrecision(KSP ksp, KSPPackPrecision *precision);
PACKSELL_EXTERN PetscErrorCode KSPIOCGSetInnerIterations(KSP ksp, PetscInt its);
PACKSELL_EXTERN PetscErrorCode KSPIOCGGetInnerIterations(KSP ksp, PetscInt *its);
PACKSELL_EXTERN PetscErrorCode KSPF3RSetIterations(KSP ksp, const PetscInt its[3]);
PACKSELL_EXTERN PetscErrorCode KSPF3RGetIterations(KSP ksp, PetscInt its[3]);
PACKSELL_EXTERN PetscErrorCode KSPF3RSetPrecision(KSP ksp, KSPF3RPrecision precision);
PACKSELL_EXTERN PetscErrorCode KSPF3RGetPrecision(KSP ksp, KSPF3RPrecision *precision);
