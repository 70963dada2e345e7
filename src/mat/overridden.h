/* Whether a program has put code of its own behind a matrix's operations, with MatSetOperation(). The entries then do not tell what it does. */
#pragma once

#include "vec/objects.h"

/* Of its products, residual or relaxation, or those of a nest's blocks. It needs no communication. In a static link it sees nothing. */
bool MatIsOverridden(Mat A);
