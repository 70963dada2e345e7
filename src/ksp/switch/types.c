/* Which of PETSc's KSP types the switch reaches, and how far. Each name is registered again, with a creator that subclasses the stock one. */
#include "ksp/packsellksp.h"
#include "ksp/switch/subclass.h"
#include "ksp/switch/switch.h"

/* The stock method runs, while a copy stands in for its preconditioner. */
#define STOCK(name, uses, ...)                                                                                                             \
  (&(const PackMethod){.stock = #name, .traits = {.applications = (uses), .passes = 14 * (uses), .is_stock_only = true, __VA_ARGS__}})
/* It is only timed: it does not iterate, or serves as a smoother, or tests the norm of another system. */
#define TIMED(name) (&(const PackMethod){.stock = #name})

// clang-format off
#define EACH_TYPE(DO) \
  DO(cg, &PackCG) DO(fcg, &PackFCG) DO(gmres, &PackGMRES) DO(fgmres, &PackFGMRES) DO(bcgs, &PackBCGS) \
  DO(minres, STOCK(minres, 1, .is_symmetric = true)) DO(symmlq, STOCK(symmlq, 1, .is_symmetric = true)) DO(cr, STOCK(cr, 1, .is_symmetric = true)) \
  DO(groppcg, STOCK(groppcg, 1, .is_symmetric = true)) DO(pipecg, STOCK(pipecg, 1, .is_symmetric = true)) \
  DO(pipecgrr, STOCK(pipecgrr, 1, .is_symmetric = true)) DO(pipeprcg, STOCK(pipeprcg, 1, .is_symmetric = true)) \
  DO(pipecr, STOCK(pipecr, 1, .is_symmetric = true)) DO(pipefcg, STOCK(pipefcg, 1, .is_symmetric = true)) \
  DO(nash, STOCK(nash, 1, .is_symmetric = true)) DO(stcg, STOCK(stcg, 1, .is_symmetric = true)) DO(gltr, STOCK(gltr, 1, .is_symmetric = true)) \
  DO(lgmres, STOCK(lgmres, 1, .is_flexible = false)) DO(pgmres, STOCK(pgmres, 1, .is_flexible = false)) \
  DO(pipefgmres, STOCK(pipefgmres, 1, .is_flexible = false)) DO(gcr, STOCK(gcr, 1, .is_flexible = true)) DO(pipegcr, STOCK(pipegcr, 1, .is_flexible = false)) \
  DO(bicg, STOCK(bicg, 1, .transposes = true)) DO(cgs, STOCK(cgs, 2, .is_flexible = false)) DO(tfqmr, STOCK(tfqmr, 2, .is_flexible = false)) \
  DO(bcgsl, STOCK(bcgsl, 2, .is_flexible = false)) DO(fbcgs, STOCK(fbcgs, 2, .is_flexible = true)) DO(fbcgsr, STOCK(fbcgsr, 2, .is_flexible = true)) \
  DO(pipebcgs, STOCK(pipebcgs, 2, .is_flexible = false)) DO(qmrcgs, STOCK(qmrcgs, 2, .is_flexible = false)) \
  DO(preonly, TIMED(preonly)) DO(richardson, TIMED(richardson)) DO(chebyshev, TIMED(chebyshev)) DO(lsqr, TIMED(lsqr)) DO(cgne, TIMED(cgne)) \
  DO(cgls, TIMED(cgls)) DO(tcqmr, TIMED(tcqmr)) DO(ibcgs, TIMED(ibcgs)) DO(dgmres, TIMED(dgmres)) DO(lcd, TIMED(lcd)) DO(qcg, TIMED(qcg)) \
  DO(pipelcg, TIMED(pipelcg)) DO(pipecg2, TIMED(pipecg2))

#define DEFINE_TYPE(name, pack_method) \
  static StockType      type_##name = {.method = (pack_method)}; \
  static PetscErrorCode KSPCreate_##name(KSP ksp) { return KSPSubclass(ksp, &type_##name, false); }
#define LIST_TYPE(name, pack_method) {&type_##name, KSPCreate_##name},
// clang-format on

EACH_TYPE(DEFINE_TYPE)

static const struct {
  StockType *type;
  PetscErrorCode (*create)(KSP);
} TYPES[] = {EACH_TYPE(LIST_TYPE)};

/*MC
  KSPPACKCG - "packcg", `KSPCG` as it runs under `-packsell`. `KSPPACKGMRES` and `KSPPACKBCGS` are the same for `KSPGMRES` and `KSPBCGS`

  Options Database Key:
. -ksp_pack_precision <auto,single,double> - see `KSPPackSetPrecision()`

  Level: intermediate

.seealso: `PackSELLSetEnabled()`, `KSPSetPackSELL()`
M*/
static PetscErrorCode KSPCreate_PackCG(KSP ksp)
{
  return KSPSubclass(ksp, &type_cg, true);
}

static PetscErrorCode KSPCreate_PackGMRES(KSP ksp)
{
  return KSPSubclass(ksp, &type_gmres, true);
}

static PetscErrorCode KSPCreate_PackBCGS(KSP ksp)
{
  return KSPSubclass(ksp, &type_bcgs, true);
}

PetscErrorCode KSPRegisterPackMethods(void)
{
  PetscFunctionBegin;
  PetscCall(KSPInitializePackage());
  for (size_t i = 0; i < sizeof(TYPES) / sizeof(*TYPES); i++) {
    StockType *type = TYPES[i].type;

    PetscCall(PetscFunctionListFind(KSPList, type->method->stock, &type->create));
    if (type->create) PetscCall(KSPRegister(type->method->stock, TYPES[i].create));
    type->for_spectrum = type == &type_cg ? type : &type_gmres;
  }
  PetscCall(KSPRegister(KSPPACKCG, KSPCreate_PackCG));
  PetscCall(KSPRegister(KSPPACKGMRES, KSPCreate_PackGMRES));
  PetscCall(KSPRegister(KSPPACKBCGS, KSPCreate_PackBCGS));
  PetscCall(PetscLogEventRegister("KSPPackSetUp", KSP_CLASSID, &KSP_PackSetUp));
  PetscCall(PetscLogEventRegister("KSPPackMult", KSP_CLASSID, &KSP_PackMult));
  PetscCall(PetscLogEventRegister("KSPPackPCApply", KSP_CLASSID, &KSP_PackPCApply));
  PetscCall(SwitchInitialize());
  PetscFunctionReturn(PETSC_SUCCESS);
}
