/* Programs from seeds, and in words. */
#include "twin/twin.h"

#define GAMG   "-pc_type gamg -pc_gamg_coarse_eq_limit 20 -mg_coarse_sub_pc_factor_shift_type nonzero "
#define SPLITS "-pc_type fieldsplit -pc_fieldsplit_block_size 2 -fieldsplit_ksp_type preonly "
#define GRIDS  "-pc_type mg -pc_mg_levels 3 -pc_mg_galerkin pmat -mg_coarse_redundant_pc_factor_shift_type nonzero "
#define BLOCKS "-pc_type bjacobi -sub_pc_factor_shift_type positive_definite "

static const Preconditioner PRECONDITIONERS[] = {
    {"-pc_type none", .symmetric = true},
    {"-pc_type jacobi", .symmetric = true},
    {"-pc_type pbjacobi", .symmetric = true},
    {"-pc_type sor", .symmetric = true},
    {"-pc_type sor -pc_sor_omega 1.25 -pc_sor_its 2", .symmetric = true, .needs_aij = true},
    {"-pc_type sor -pc_sor_local_forward", .needs_aij = true},
    {"-pc_type ilu", .sequential = true},
    {"-pc_type icc", .symmetric = true, .sequential = true},
    {"-pc_type ilu -pc_factor_levels 1 -pc_factor_mat_ordering_type rcm", .sequential = true},
    {"-pc_type icc -pc_factor_levels 1 -pc_factor_mat_ordering_type nd", .symmetric = true, .sequential = true, .needs_aij = true},
    {BLOCKS "-sub_pc_type icc", .symmetric = true},
    {BLOCKS "-sub_pc_type ilu", .symmetric = false},
    {BLOCKS "-pc_bjacobi_local_blocks 2 -sub_pc_type sor", .symmetric = true, .needs_aij = true},
    {BLOCKS "-sub_pc_type jacobi -sub_ksp_type cg -sub_ksp_rtol 1e-12 -sub_ksp_atol 1e-7 -sub_ksp_max_it 100", .varies = true},
    {"-pc_type asm -pc_asm_type basic -sub_pc_type icc", .symmetric = true, .needs_aij = true},
    {"-pc_type asm -sub_pc_type ilu", .symmetric = false},
    {GAMG, .symmetric = true, .needs_aij = true},
    {GAMG "-mg_levels_ksp_type richardson -mg_levels_pc_type sor -pc_mg_cycle_type w", .symmetric = true, .needs_aij = true},
    {"-pc_type gamg -mg_coarse_sub_pc_type cholesky", .symmetric = true, .needs_aij = true},
    {GAMG "-pc_mg_type full", .needs_aij = true},
    {GAMG "-pc_mg_type kaskade", .needs_aij = true},
    {GAMG "-pc_mg_type additive -mg_levels_pc_type jacobi", .symmetric = true, .needs_aij = true},
    {GAMG "-mg_levels_ksp_type gmres -mg_levels_pc_type jacobi", .varies = true, .needs_aij = true},
    {"-pc_type ksp -ksp_ksp_type richardson -ksp_ksp_max_it 2 -ksp_ksp_norm_type none -ksp_ksp_richardson_scale 0.5 -ksp_pc_type jacobi",
     .symmetric = true},
    {"-pc_type ksp -ksp_ksp_type gmres -ksp_ksp_rtol 1e-2 -ksp_ksp_max_it 30 -ksp_pc_type jacobi", .varies = true},
    {"-pc_type fieldsplit -pc_fieldsplit_block_size 2 -pc_fieldsplit_type additive -fieldsplit_pc_type jacobi -fieldsplit_ksp_type gmres "
     "-fieldsplit_ksp_max_it 30",
     .varies = true, .needs_aij = true},
    {"-pc_type fieldsplit -pc_fieldsplit_block_size 2 -pc_fieldsplit_type schur -fieldsplit_pc_type jacobi -fieldsplit_ksp_rtol 1e-2 "
     "-fieldsplit_ksp_max_it 15",
     .varies = true, .needs_aij = true},
    {SPLITS "-pc_fieldsplit_type additive -fieldsplit_pc_type sor", .symmetric = true, .needs_aij = true},
    {SPLITS "-pc_fieldsplit_type multiplicative", .needs_aij = true},
    {SPLITS "-pc_fieldsplit_type symmetric_multiplicative -fieldsplit_pc_type jacobi", .symmetric = true, .needs_aij = true},
    {SPLITS "-pc_fieldsplit_type schur -pc_fieldsplit_schur_precondition selfp -fieldsplit_pc_type sor", .needs_aij = true},
    {SPLITS "-pc_fieldsplit_type schur -pc_fieldsplit_schur_fact_type upper -fieldsplit_0_pc_type gamg", .needs_aij = true},
    {GRIDS "-mg_levels_ksp_type gmres -mg_levels_ksp_max_it 4 -mg_levels_pc_type sor", .varies = true, .needs_aij = true},
    {GRIDS "-mg_levels_ksp_type fgmres -mg_levels_pc_type bjacobi -pc_mg_type full", .varies = true, .needs_aij = true},
    {GRIDS "-mg_levels_pc_type sor", .symmetric = true, .needs_aij = true},
    {GRIDS "-mg_levels_pc_type jacobi -mg_levels_esteig_ksp_type cg", .symmetric = true, .needs_aij = true},
    {GRIDS "-mg_levels_pc_type bjacobi -pc_mg_type full", .needs_aij = true},
    {"-pc_type composite -pc_composite_pcs jacobi,sor", .symmetric = true},
    {"-pc_type shell", .symmetric = true},
    {"-pc_type shell -hidden_pc_type gamg -hidden_pc_gamg_coarse_eq_limit 20 -hidden_mg_coarse_sub_pc_factor_shift_type nonzero",
     .symmetric = true, .needs_aij = true},
    {"-pc_type deflation -deflation_pc_pc_type jacobi -deflation_pc_type redundant", .sequential = true, .needs_aij = true},
    {"-pc_type redundant -redundant_pc_factor_shift_type nonzero", .symmetric = true, .needs_aij = true},
    /* The last four are packamg. */
    {"-pc_type gamg -packsell_amg", .symmetric = true, .needs_aij = true},
    {"-pc_type packamg", .symmetric = true},
    {"-pc_type packamg -pc_packamg_smoother chebyshev", .symmetric = true},
    {"-pc_type bjacobi -sub_pc_type packamg", .symmetric = true},
};

static int Next(unsigned long long *state, int choices)
{
  return (int)(Scramble(++*state) % (unsigned long)choices);
}

static bool IsAny(const char *name, const char *a, const char *b)
{
  return !strcmp(name, a) || !strcmp(name, b);
}

static bool HasPackMethod(const Program *p)
{
  return !IsAny(p->method, KSPMINRES, KSPCR) && !IsAny(p->method, KSPLGMRES, KSPGCR);
}

/* Whether PETSc can be expected to solve it at all. */
static bool IsSensible(const Program *p)
{
  const char *pc = p->pc->options;

  /* With loose or stiff parts, the norms that these test part from the true ones, with or without the plugin. */
  if (!HasPackMethod(p) && (p->subject != UNDER_SWITCH || p->problem == LOOSE || p->problem == INCLUSION || p->problem == NEUMANN))
    return false;
  if ((IsAny(p->method, KSPCG, KSPFCG) || IsAny(p->method, KSPMINRES, KSPCR)) && (p->problem == CONVECTION || !p->pc->symmetric))
    return false;
  if ((p->pc->varies && strcmp(p->method, KSPFGMRES) != 0) || (p->pc->sequential && PetscGlobalSize > 1)) return false;
  if (strcmp(p->storage, MATAIJ) != 0 && (p->pc->needs_aij || p->subject == UNDER_MATRIX_TYPE)) return false;
  if (!strcmp(p->storage, MATSBAIJ) &&
      (p->problem == CONVECTION || !(strstr(pc, "icc") || strstr(pc, "type jacobi") || strstr(pc, "type packamg"))))
    return false;
  if (!strcmp(p->storage, MATBAIJ) && strstr(pc, "icc")) return false;
  if (p->problem == CONVECTION && (strstr(pc, "icc") || strstr(pc, "_ksp_type cg"))) return false;
  if (p->problem == NEUMANN && (p->block > 1 || strstr(p->variant, "right") || !strcmp(p->method, KSPFGMRES) || strstr(pc, "redundant") ||
                                strstr(pc, "type mg") || strstr(pc, "sub_pc_type packamg")))
    return false;
  /* The type rounds the coarse levels, which a direct solve of a singular one amplifies. */
  if (p->problem == NEUMANN && p->subject == UNDER_MATRIX_TYPE && strstr(pc, "gamg")) return false;
  if (!strcmp(p->method, KSPFCG) && strstr(pc, "mg_type additive")) return false; /* its truncation makes that chaotic */
  /* A loose part's coarse diagonal is a rounding error. Where that happens to be zero, PETSc's SOR raises an error, on one rank. */
  if (p->problem == LOOSE && strstr(pc, "gamg") && strstr(pc, "sor")) return false;
  if (p->problem >= LOOSE && p->subject == UNDER_MATRIX_TYPE) return false;
  /* Direct solvers and inner iterations meet a loose part with nothing but rounding errors. */
  if (p->problem == LOOSE && (p->pc->varies || strstr(pc, "redundant") || strstr(pc, "type mg"))) return false;
  if (strstr(pc, "fieldsplit") && p->block != 2) return false;
  return p->subject != UNDER_PACK_NAME || !IsAny(p->method, KSPFCG, KSPFGMRES);
}

static const char *DrawVariant(unsigned long long *state, const char *method)
{
  static const char *const OF_CG[]    = {"", "-ksp_norm_type unpreconditioned", "-ksp_norm_type natural"};
  static const char *const OF_GMRES[] = {"", "-ksp_pc_side right", "-ksp_gmres_modifiedgramschmidt"};

  if (IsAny(method, KSPCG, KSPFCG)) return OF_CG[Next(state, 3)];
  if (IsAny(method, KSPMINRES, KSPCR) || !strcmp(method, KSPGCR)) return "";
  return OF_GMRES[Next(state, strcmp(method, KSPBCGS) ? 3 : 2)];
}

Program ProgramDraw(unsigned long seed, bool first_release)
{
  static const char *const METHODS[] = {KSPCG, KSPCG, KSPGMRES, KSPGMRES, KSPBCGS, KSPFCG, KSPFGMRES, KSPMINRES, KSPLGMRES, KSPGCR, KSPCR},
                           *const PRECISIONS[] = {"single", "single", "double", "auto"};
  static const MatType            STORAGES[]   = {MATAIJ, MATAIJ, MATAIJ, MATAIJ, MATBAIJ, MATSBAIJ};
  unsigned long long              state        = (unsigned long long)seed << 20;
  Program                         p            = {.seed = seed};

  do {
    p.subject   = (Subject)(first_release ? 1 + Next(&state, 2) : Next(&state, 5) % 3 * (Next(&state, 3) > 0));
    p.problem   = (Problem)Next(&state, PROBLEMS);
    p.block     = Next(&state, 2) ? 1 : 2 + (Next(&state, 2) ? Next(&state, 2) : Next(&state, MOST_UNKNOWNS - 1));
    p.storage   = STORAGES[Next(&state, COUNT(STORAGES))];
    p.method    = METHODS[Next(&state, COUNT(METHODS))];
    p.variant   = DrawVariant(&state, p.method);
    p.precision = PRECISIONS[Next(&state, COUNT(PRECISIONS))];
    p.pc        = &PRECONDITIONERS[Next(&state, COUNT(PRECONDITIONERS) - (first_release ? 4 : 0))];
  } while (!IsSensible(&p));
  /* Only larger systems are coarsened by packamg, or packed unasked. */
  const bool large = IsPackAMG(&p) || !strcmp(p.precision, "auto");
  p.side           = (int)sqrt((large ? 650.0 * PetscGlobalSize : 100.0) * (1 + Next(&state, 100) / 100.0) / p.block) + 1;
  p.count          = 1 + Next(&state, MOST_STEPS - 1);
  for (int i = 0; i < p.count; i++) p.actions[i] = i || Next(&state, 2) ? (Action)Next(&state, ACTIONS) : NOTHING;
  return p;
}

void ProgramPrint(const Program *p)
{
#define WORDS_OF(name, words) words,
  static const char *const WORDS[] = {EACH_ACTION(WORDS_OF)}, *const KINDS[] = {"diffusion",     "high contrast", "Neumann",
                                                                                "convection",    "a loose part",  "a conductor",
                                                                                "separate lines"};
  static const char *const SUBJECTS[] = {"-packsell", "the pack name", "the matrix type"};

  if (PetscGlobalRank) return;
  printf("  seed %lu on %d ranks: %s on %d x %d nodes of %d unknowns, as %s, under %s in %s precision\n", p->seed, PetscGlobalSize,
         KINDS[p->problem], p->side, p->side, p->block, p->storage, SUBJECTS[p->subject], p->precision);
  printf("    -ksp_type %s %s %s\n   ", p->method, p->variant, p->pc->options);
  for (int i = 0; i < p->count; i++)
    printf(" %s%s%s", WORDS[p->actions[i]], p->actions[i] == NOTHING ? "" : " and solves", i + 1 < p->count ? ";" : ".\n");
  (void)fflush(stdout);
}
