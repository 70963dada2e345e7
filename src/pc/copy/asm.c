/* The copy of additive PCASM: each block gathers its right-hand side from the vector and its ghosts, and adds its solution back. */
#include "kernels/host.h"
#include "pc/copy/subdomains.h"

/* For each row of a block: its place in the block's vectors, and those that it is read from and added to; -1 for none. */
typedef struct {
  int32_t own, from, to;
} Link;

typedef struct {
  Link         *links;
  PetscObjectId indices;
  Vector        work[2];
} Gather;

typedef struct {
  Subdomains all;
  PCASMType  type;
  Gather    *gathers;
  Halo       halo;
  double    *border;
} Copy_ASM;

static PetscErrorCode FindGhosts(Copy_ASM *a, const IS *domains)
{
  PetscLayout layout = a->all.copy.pc->pmat->rmap;
  PetscInt    total = 0, count = 0, size, *ghosts;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < a->all.count; i++) total += a->all.parts[i].space.rows;
  PetscCall(PetscMalloc1(total, &ghosts));
  for (PetscInt i = 0; i < a->all.count; i++) {
    const PetscInt *rows;

    PetscCall(ISGetLocalSize(domains[i], &size));
    PetscCall(ISGetIndices(domains[i], &rows));
    for (PetscInt k = 0; k < size; k++) {
      if (rows[k] < layout->rstart || rows[k] >= layout->rend) ghosts[count++] = rows[k];
    }
    PetscCall(ISRestoreIndices(domains[i], &rows));
  }
  PetscCall(PetscSortRemoveDupsInt(&count, ghosts));
  PetscCall(HaloUpdate(&a->halo, layout, count, ghosts));
  PetscCall(PetscFree(ghosts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static int32_t PlaceIn(const Space *space, PetscInt row)
{
  return space->order ? space->order->place[row] : (int32_t)row;
}

/* `inner`, if given, holds the only rows that the block adds to. */
static PetscErrorCode LinkBlock(Copy_ASM *a, PetscInt block, IS domain, IS inner)
{
  const Space    *whole = a->all.copy.space, *part = &a->all.parts[block].space;
  PetscLayout     layout = a->all.copy.pc->pmat->rmap;
  Gather         *gather = &a->gathers[block];
  const PetscInt *rows;
  PetscInt        count = 0, *sorted = NULL;

  PetscFunctionBegin;
  if (inner) {
    PetscCall(ISGetLocalSize(inner, &count));
    PetscCall(PetscMalloc1(count, &sorted));
    PetscCall(ISGetIndices(inner, &rows));
    PetscCall(PetscArraycpy(sorted, rows, count));
    PetscCall(ISRestoreIndices(inner, &rows));
    PetscCall(PetscIntSortSemiOrdered(count, sorted));
  }
  gather->indices = ((PetscObject)domain)->id;
  PetscCall(PetscMalloc1(part->rows, &gather->links));
  PetscCall(ISGetIndices(domain, &rows));
  for (int32_t k = 0; k < part->rows; k++) {
    const bool owned = rows[k] >= layout->rstart && rows[k] < layout->rend;
    PetscInt   ghost = 0, found = 0;

    if (!owned) PetscCall(PetscFindInt(rows[k], a->halo.ghost_count, a->halo.ghost_columns, &ghost));
    if (inner) PetscCall(PetscFindInt(rows[k], count, sorted, &found));
    const int32_t place = owned ? PlaceIn(whole, rows[k] - layout->rstart) : whole->length + (int32_t)ghost;
    gather->links[k]    = (Link){PlaceIn(part, k), owned || a->type & PC_ASM_RESTRICT ? place : -1,
                              found >= 0 && (owned || a->type & PC_ASM_INTERPOLATE) ? place : -1};
  }
  PetscCall(ISRestoreIndices(domain, &rows));
  PetscCall(PetscFree(sorted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(PCCopy *copy)
{
  Copy_ASM       *a     = (Copy_ASM *)copy;
  Space          *space = copy->space;
  PCCompositeType composition;
  IS             *domains, *inner;

  PetscFunctionBegin;
  PetscCall(PCASMGetType(copy->pc, &a->type));
  PetscCall(PCASMGetLocalType(copy->pc, &composition));
  if (composition != PC_COMPOSITE_ADDITIVE) copy->obstacle = "its blocks are composed multiplicatively";
  else PetscCall(SubdomainsCreate(copy));
  if (copy->obstacle) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PackerLayOut(copy->packer, space, copy->pc->pmat));
  PetscCall(PCASMGetLocalSubdomains(copy->pc, NULL, &domains, &inner));
  PetscCall(FindGhosts(a, domains));
  if (space->order) HaloReorder(&a->halo, space->order);
  PetscCall(CheckStatus(space->comm, HaloAllocate(&a->halo, &space->executor)));
  space->ghosts = PetscMax(space->ghosts, (int32_t)a->halo.ghost_count);
  PetscCall(PetscMalloc1(a->halo.border_count, &a->border));
  PetscCall(PetscCalloc1(a->all.count, &a->gathers));
  for (PetscInt i = 0; i < a->all.count; i++) PetscCall(LinkBlock(a, i, domains[i], inner && a->type == PC_ASM_RESTRICT ? inner[i] : NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(PCCopy *copy, bool *fits)
{
  const Copy_ASM *a = (Copy_ASM *)copy;
  PCASMType       type;
  PetscInt        count;
  IS             *domains;

  PetscFunctionBegin;
  PetscCall(SubdomainsCheck(copy, fits));
  PetscCall(PCASMGetType(copy->pc, &type));
  PetscCall(PCASMGetLocalSubdomains(copy->pc, &count, &domains, NULL));
  *fits &= type == a->type && count == a->all.count;
  for (PetscInt i = 0; *fits && i < count; i++) *fits = ((PetscObject)domains[i])->id == a->gathers[i].indices;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PS_INLINE void GatherBlock(PsPrecision precision, const Link *links, int32_t count, const void *in, void *own)
{
  for (int32_t k = 0; k < count; k++)
    ps_set_element(precision, own, links[k].own, links[k].from < 0 ? 0 : ps_element(precision, in, links[k].from));
}

PS_INLINE void AddBlock(PsPrecision precision, const Link *links, int32_t count, const void *own, void *out)
{
  for (int32_t k = 0; k < count; k++) {
    if (links[k].to >= 0)
      ps_set_element(precision, out, links[k].to, ps_element(precision, out, links[k].to) + ps_element(precision, own, links[k].own));
  }
}

static PetscErrorCode ReturnGhosts(Copy_ASM *a, Vector out)
{
  const Space *space  = a->all.copy.space;
  const Halo  *halo   = &a->halo;
  double      *ghosts = HaloGhosts(halo, &space->executor);

  PetscFunctionBegin;
  for (PetscInt i = 0; i < halo->ghost_count; i++) ghosts[i] = ps_element(out.precision, out.array, space->length + i);
  for (int32_t i = 0; i < halo->border_count; i++) a->border[i] = ps_element(out.precision, out.array, halo->border_indices[i]);
  PetscCall(PetscSFReduceBegin(halo->from_border, MPIU_REAL, ghosts, a->border, MPIU_SUM));
  PetscCall(PetscSFReduceEnd(halo->from_border, MPIU_REAL, ghosts, a->border, MPIU_SUM));
  for (int32_t i = 0; i < halo->border_count; i++) ps_set_element(out.precision, out.array, halo->border_indices[i], a->border[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PCCopy *copy, Vector in, Vector out)
{
  Copy_ASM *a     = (Copy_ASM *)copy;
  Space    *space = copy->space;

  PetscFunctionBegin;
  if (a->type & PC_ASM_RESTRICT) PetscCall(HaloAppend(&a->halo, &space->executor, in.precision, in.array, space->length, 1));
  PetscCall(PetscMemzero(out.array, (size_t)(space->length + a->halo.ghost_count) * ps_precision_bytes(out.precision)));
  for (PetscInt i = 0; i < a->all.count; i++) {
    Subdomain *part   = &a->all.parts[i];
    Gather    *gather = &a->gathers[i];

    PetscCall(SpaceNeed(&part->space, in.precision, 2, gather->work));
    if (in.precision == PS_FP32) GatherBlock(PS_FP32, gather->links, part->space.rows, in.array, gather->work[0].array);
    else GatherBlock(PS_FP64, gather->links, part->space.rows, in.array, gather->work[0].array);
    PetscCall(SmootherApply(&part->solver, gather->work[0], gather->work[1], true));
    if (in.precision == PS_FP32) AddBlock(PS_FP32, gather->links, part->space.rows, gather->work[1].array, out.array);
    else AddBlock(PS_FP64, gather->links, part->space.rows, gather->work[1].array, out.array);
  }
  if (a->type & PC_ASM_INTERPOLATE) PetscCall(ReturnGhosts(a, out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(PCCopy *copy)
{
  Copy_ASM *a = (Copy_ASM *)copy;

  PetscFunctionBegin;
  for (PetscInt i = 0; a->gathers && i < a->all.count; i++) PetscCall(PetscFree(a->gathers[i].links));
  PetscCall(PetscFree(a->gathers));
  PetscCall(PetscFree(a->border));
  PetscCall(HaloReset(&a->halo));
  PetscCall(SubdomainsDestroy(copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PCCopyType PCCopyASM = {sizeof(Copy_ASM), SubdomainsSurvey, Create, Check, SubdomainsRefresh, Apply, SubdomainsDescribe, Destroy};
