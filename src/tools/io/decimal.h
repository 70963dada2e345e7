/* Numbers as C and Fortran print them. */
#pragma once

typedef enum { PS_NUMBER, PS_NOT_A_NUMBER, PS_NUMBER_TOO_LARGE } PsParsed;

/* Parses the text from `begin` to `end`, in the C locale, to the nearest double. */
PsParsed ps_parse_decimal(const char *begin, const char *end, double *value);
