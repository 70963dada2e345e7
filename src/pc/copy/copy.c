#include "pc/copy/copy.h"

static const struct {
  PCType            name;
  const PCCopyType *type;
} TYPES[] = {{PCNONE, &PCCopyJacobi},
             {PCJACOBI, &PCCopyJacobi},
             {PCPBJACOBI, &PCCopyPBJacobi},
             {PCSDAINV, &PCCopySDAINV},
             {PCILU, &PCCopyFactor},
             {PCICC, &PCCopyFactor},
             {PCSOR, &PCCopySOR},
             {PCBJACOBI, &PCCopyBJacobi},
             {PCASM, &PCCopyASM},
             {PCKSP, &PCCopyKSP},
             {PCMG, &PCCopyMG},
             {PCGAMG, &PCCopyMG},
             {PCHMG, &PCCopyMG},
             {PCML, &PCCopyMG},
             {PCPACKAMG, &PCCopyAMG},
             {PCFIELDSPLIT, &PCCopyFieldSplit}};

/* Fixed linear maps that run none of the user's code, with the products that one application costs. */
static const struct {
  PCType name;
  double products;
} LINEAR[] = {{PCLU, 10}, {PCCHOLESKY, 10}, {PCSVD, 10}, {PCQR, 10}, {PCVPBJACOBI, 0.5}, {PCHYPRE, 8}};

const char NEEDS_STRIPS[] = "its packed sweeps need the CPU and the default format";

static const PCCopyType *TypeOf(PC pc)
{
  for (size_t i = 0; i < sizeof(TYPES) / sizeof(*TYPES); i++) {
    if (HasType(pc, TYPES[i].name)) return TYPES[i].type;
  }
  return NULL;
}

// NOLINTNEXTLINE(misc-no-recursion): preconditioners nest
PetscErrorCode PCSurvey(PC pc, Work *work)
{
  pc                     = PCThatRuns(pc);
  const PCCopyType *type = TypeOf(pc);
  KSP               inner;

  PetscFunctionBegin;
  if (!pc->pmat || pc->pmat->factortype || PCScalesSystem(pc)) {
    work->obstacle = "a preconditioner changes its matrix";
  } else if (type) {
    PetscCall(type->survey(pc, work));
  } else if (HasType(pc, PCPACKSELL)) {
    PetscUseMethod(pc, "PCPackSELLGetPC_C", (PC, PC *), (pc, &pc));
    PetscCall(PCSurvey(pc, work));
  } else if (HasType(pc, PCREDUNDANT) && pc->setupcalled) {
    Work whole = {0};

    PetscCall(PCRedundantGetKSP(pc, &inner));
    if (HasType(inner, KSPPREONLY)) PetscCall(PCSurvey(inner->pc, &whole));
    else whole.obstacle = "a redundant solver iterates";
    WorkAdd(work, &(Work){.stock = whole.stock, .packed = whole.stock, .obstacle = whole.obstacle}, 1);
  } else {
    size_t i = 0;

    while (i < sizeof(LINEAR) / sizeof(*LINEAR) && !HasType(pc, LINEAR[i].name)) i++;
    if (i < sizeof(LINEAR) / sizeof(*LINEAR)) WorkAddConverted(work, pc->pmat, LINEAR[i].products);
    else work->obstacle = "this preconditioner has no packed copy (try jacobi, sor, ilu, icc, bjacobi, asm, mg, gamg or packamg)";
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Identified(void)
{
}

/* PCSetType() drops a PC's composed functions, and keeps its composed objects. */
PetscErrorCode PCGetIdentity(PC pc, PetscObjectId *identity)
{
  static const char KEY[] = "PackSELLIdentity";
  ShellOperation    mark;
  PetscObject       token;

  PetscFunctionBegin;
  PetscCall(PetscObjectQueryFunction((PetscObject)pc, KEY, &mark));
  if (!mark) PetscCall(SetContext(pc, KEY, pc));
  if (!mark) PetscCall(PetscObjectComposeFunction((PetscObject)pc, KEY, Identified));
  PetscCall(PetscObjectQuery((PetscObject)pc, KEY, &token));
  *identity = token->id;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the PC up, and looks through wrappers, which would only convert the vectors once more. */
static PetscErrorCode Ready(PC *pc)
{
  PetscFunctionBegin;
  PetscCall(PCSetUp(*pc));
  while (HasType(*pc, PCPACKSELL)) {
    const PetscBool reuse = (*pc)->reusepreconditioner;

    PetscUseMethod(*pc, "PCPackSELLGetPC_C", (PC, PC *), (*pc, pc));
    PetscCall(PCSetReusePreconditioner(*pc, reuse));
    PetscCall(PCSetUp(*pc));
  }
  *pc = PCThatRuns(*pc);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Turns the copy into a conversion if any rank met an obstacle. */
static PetscErrorCode Settle(PCCopy *copy)
{
  bool declined = copy->obstacle != NULL;

  PetscFunctionBegin;
  PetscCall(OnAnyRank(copy->space->comm, &declined));
  if (!declined) PetscFunctionReturn(PETSC_SUCCESS);
  if (!copy->obstacle) copy->obstacle = "another rank cannot pack its part";
  if (copy->type && copy->type->destroy) PetscCall(copy->type->destroy(copy));
  copy->type        = NULL;
  copy->diagonal    = (Vector){0};
  copy->is_identity = false;
  copy->matrix      = NULL;
  copy->failed      = copy->pc->failedreason != PC_NOERROR;
  if (!copy->in) PetscCall(SpaceCreateVecs(copy->space, copy->pc->pmat, &copy->out, &copy->in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCopyCreate(PC pc, Space *space, Packer *packer, PCCopy **result)
{
  PCCopy *copy;

  PetscFunctionBegin;
  PetscCall(Ready(&pc));
  const PCCopyType *type = TypeOf(pc);
  PetscCall(PetscCalloc(type ? type->bytes : sizeof(*copy), &copy));
  PetscCall(PetscObjectReference((PetscObject)pc));
  *copy   = (PCCopy){.type = type, .pc = pc, .space = space, .packer = packer, .obstacle = type ? NULL : "this type has no packed copy"};
  *result = copy;
  PetscCall(PetscStrncpy(copy->pc_type, ((PetscObject)pc)->type_name, sizeof(copy->pc_type)));
  PetscCall(PCGetIdentity(pc, &copy->identity));
  if (type) PetscCall(type->create(copy));
  PetscCall(Settle(copy));
  PetscCall(PackerLayOut(packer, space, pc->pmat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCopyCheck(PCCopy *copy, PC pc, bool *fits)
{
  PetscObjectId identity;

  PetscFunctionBegin;
  PetscCall(Ready(&pc));
  PetscCall(PCGetIdentity(pc, &identity));
  const bool same = identity == copy->identity;
  if (!same || pc->pmat->rmap->n != copy->space->rows || (copy->failed && pc->failedreason == PC_NOERROR)) *fits = false;
  if (same && copy->type && copy->type->check) PetscCall(copy->type->check(copy, fits));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCopyRefresh(PCCopy *copy)
{
  PetscFunctionBegin;
  if (!copy->type || !copy->type->refresh) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(copy->type->refresh(copy));
  PetscCall(Settle(copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCopyApply(PCCopy *copy, Vector in, Vector out)
{
  PetscFunctionBegin;
  if (copy->type) {
    PetscCall(copy->type->apply(copy, in, out));
  } else {
    PetscCall(SpaceToVec(copy->space, in, 1, NULL, copy->in));
    PetscCall(PCApply(copy->pc, copy->in, copy->out));
    PetscCall(SpaceFromVec(copy->space, copy->out, 1, NULL, out, NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCopyApplyToVec(PCCopy *copy, Vec in, Vec out)
{
  double size = 1;

  PetscFunctionBegin;
  if (copy->packer->precision != PS_FP64) PetscCall(VecLength(in, &size));
  if (!isnormal(size)) size = 1;
  PetscCall(SpaceNeed(copy->space, copy->packer->precision, 2, copy->staged));
  PetscCall(SpaceFromVec(copy->space, in, 1 / size, NULL, copy->staged[0], NULL));
  PetscCall(PCCopyApply(copy, copy->staged[0], copy->staged[1]));
  PetscCall(SpaceToVec(copy->space, copy->staged[1], size, NULL, out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCopyView(const PCCopy *copy, PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPushTab(viewer));
  if (copy->type) PetscCall(copy->type->describe(copy, viewer));
  else
    PetscCall(
        PetscViewerASCIIPrintf(viewer, "%s: not packed, since %s; applied in FP64, through conversion\n", copy->pc_type, copy->obstacle));
  PetscCall(PetscViewerASCIIPopTab(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCopyDestroy(PCCopy **copy)
{
  PetscFunctionBegin;
  if (!*copy) PetscFunctionReturn(PETSC_SUCCESS);
  if ((*copy)->type && (*copy)->type->destroy) PetscCall((*copy)->type->destroy(*copy));
  PetscCall(VecDestroy(&(*copy)->in));
  PetscCall(VecDestroy(&(*copy)->out));
  if (!(*copy)->is_inside) PetscCall(PCDestroy(&(*copy)->pc));
  PetscCall(PetscFree(*copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCCopyAdoptSweeps(PCCopy *copy, const Triangular *triangular)
{
  copy->obstacle = triangular->obstacle;
  if (!copy->obstacle && !SpaceAdopt(copy->space, triangular->order)) copy->obstacle = "the vectors are in the order of another sweep";
  if (!copy->obstacle && !TriangularTakes(triangular, copy->packer->precision)) copy->packer->unfit = true;
  return PETSC_SUCCESS;
}

PetscErrorCode PCCopyVerify(PCCopy *copy, double tolerance)
{
  const size_t allocations = copy->space->allocations.count;
  PetscReal    size, difference;
  Vector       vectors[2];
  Vec          in, out;

  PetscFunctionBegin;
  PetscCall(SpaceCreateVecs(copy->space, copy->pc->pmat, &out, &in));
  PetscCall(VecSetNoise(in, 0));
  PetscCall(PCApply(copy->pc, in, out));
  PetscCall(VecNorm(out, NORM_2, &size));
  PetscCall(SpaceAllocate(copy->space, copy->packer->precision, 2, vectors));
  const size_t with_ours = copy->space->allocations.count;
  PetscCall(SpaceFromVec(copy->space, in, 1, NULL, vectors[0], NULL));
  PetscCall(copy->type->apply(copy, vectors[0], vectors[1]));
  PetscCall(SpaceAddToVec(copy->space, vectors[1], -1, out));
  PetscCall(VecNorm(out, NORM_2, &difference));
  if (copy->space->allocations.count == with_ours) PetscCall(SpaceRelease(copy->space, allocations)); /* else the copy has made its own */
  PetscCall(VecDestroy(&in));
  PetscCall(VecDestroy(&out));
  if (!isfinite(size) || !isfinite(difference) || difference > tolerance * size) copy->obstacle = "a packed copy did not give its result";
  PetscFunctionReturn(PETSC_SUCCESS);
}
