/* The schedule for rows that are mostly alike, which needs no choice among them.

   They are taken in their own order, and each joins the first group that has room and lies behind those of the rows that it must follow.
   So a group holds one point from each of many grid lines, and its neighbours are mostly consecutive. */
#include "format/memory.h"
#include "sparse/factor/schedule.h"

enum { GROUP_ROWS = 64 };
/* A group takes no row so far beyond its first, once its strips are full; nor in any case. So the order stays near the matrix's own. */
enum { NEAR_ROWS = 32768, FAR_ROWS = 262144 };

typedef struct {
  int32_t size, first_row;
  int32_t skip; /* 0 while it has room; else no group before this one plus so many has */
} Group;

typedef struct {
  const PsRows *lower, *upper;
  int32_t      *group_of; /* until a row has one, the first that it may join */
  Group        *groups;
  int32_t       count, most;
} Scheduler;

static inline int32_t first_with_room(Group *groups, int32_t at, int32_t row)
{
  for (;;) {
    Group        *group = &groups[at];
    const int32_t age   = row - group->first_row;

    if (!group->skip && (age <= NEAR_ROWS || !group->size || (age <= FAR_ROWS && group->size % PS_STRIP_LANES))) return at;
    at += group->skip += !group->skip;
    group->skip += groups[at].skip;
  }
}

/* False if there would be too many. */
static bool form_groups(Scheduler *s, bool mirrored)
{
  const PsRows lower = *s->lower, upper = *s->upper;
  int32_t     *group_of = s->group_of;

  for (int32_t row = 0; row < lower.nodes; row++) {
    int32_t after = group_of[row] - 1;

    ps_read_ahead(lower.column + lower.start[row]);
    for (PsIndex k = lower.start[row], end = lower.end[row]; k < end; k++)
      after = group_of[lower.column[k]] > after ? group_of[lower.column[k]] : after;
    const int32_t at    = first_with_room(s->groups, after + 1, row);
    Group        *group = &s->groups[at];

    if (!group->size) {
      if (++s->count > s->most) return false;
      group->first_row = row;
    }
    group->skip   = ++group->size == GROUP_ROWS;
    group_of[row] = at;
    for (PsIndex k = upper.start[row] + (upper.skipped != NULL), end = mirrored ? 0 : upper.end[row]; k < end; k++)
      group_of[upper.column[k]] = group_of[upper.column[k]] > at ? group_of[upper.column[k]] : at + 1;
  }
  return true;
}

/* From here on, a group's `skip` is the end of its rows in the list. */
static PsStatus list_groups(Scheduler *s, PsOrder **order)
{
  const int32_t nodes  = s->lower->nodes;
  int64_t       places = 0;

  for (Group *group = s->groups; group < s->groups + s->count && places < INT32_MAX; places += ps_whole_strips(group++->size, 1))
    group->skip = (int32_t)places;
  if (places > (int64_t)s->most * PS_STRIP_LANES || places >= INT32_MAX) return PS_OK;
  int32_t *list = ps_allocate_uncleared((size_t)places * sizeof(*list));
  if (!list) return PS_NO_MEMORY;
  for (int32_t row = 0; row < nodes; row++) list[s->groups[s->group_of[row]].skip++] = row;
  for (const Group *group = s->groups; group < s->groups + s->count; group++) {
    for (int32_t hole = group->skip; hole % PS_STRIP_LANES; hole++) list[hole] = -1;
  }
  const PsStatus status = ps_order_of_nodes(list, places, s->lower->block, nodes * s->lower->block, order);
  ps_release(list);
  return status;
}

PsStatus ps_schedule_grid(const PsRows *lower, const PsRows *upper, bool mirrored, int64_t most, PsOrder **order)
{
  Scheduler s = {.lower = lower, .upper = upper, .most = (int32_t)(most / PS_STRIP_LANES)};

  s.group_of      = ps_allocate((size_t)lower->nodes * sizeof(*s.group_of));
  s.groups        = ps_allocate(((size_t)s.most + 2) * sizeof(*s.groups));
  PsStatus status = s.group_of && s.groups ? PS_OK : PS_NO_MEMORY;
  if (status == PS_OK && form_groups(&s, mirrored)) status = list_groups(&s, order);
  ps_release(s.group_of);
  ps_release(s.groups);
  return status;
}
