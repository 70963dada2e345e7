/* The tests' checks and their report, without PETSc. Each test prints "ok", "FAIL" or "skip" and its name; run.sh counts those lines. */
#pragma once

#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

extern int         failed_checks; /* in the current test */
extern const char *skipped_because;

/* A failed check does not return, so that the ranks of a parallel test stay together. */
#define CHECK(condition, ...) ((condition) ? (void)0 : check_failed(__FILE__, __LINE__, #condition, " " __VA_ARGS__))
void check_failed(const char *file, int line, const char *condition, const char *format, ...) __attribute__((format(printf, 4, 5)));

#define COUNT(array) ((int)(sizeof(array) / sizeof(*(array))))
#define RUN(test)    (test(), report(#test, true))
void report(const char *name, bool print);
/* For main() to return. */
int exit_status(void);

void     random_seed(uint64_t seed);
uint64_t random_bits(void);
int      random_below(int limit);
double   random_value(void); /* in (-1, 1) */

/* The path of a real matrix in $PACKSELL_MATRICES, good until the next call; NULL, with the test marked as skipped, if it is not there. */
const char              *real_matrix(const char *name);
extern const char *const REAL_MATRICES[27];

/* Rounds to nearest even with libm alone, as a second opinion. */
double round_to_bits(double value, int mantissa_bits);
