/* The tile loops on two lanes, which the compiler maps to SSE2, NEON or plain code. */
#include <math.h>
#include <string.h>

#include "tiles.h"

#define LANES 2
#define LOOPS loops_portable
#include "vector.h"

INLINE vec vsqrt(vec x) { return (vec){sqrt(x[0]), sqrt(x[1])}; }
INLINE vec vmin(vec x, vec limit) { return choose((ivec)(x < limit), x, limit); }
INLINE vec vmax(vec x, vec limit) { return choose((ivec)(x > limit), x, limit); }

INLINE int any_between(vec x, vec low, vec high)
{
    ivec inside = (ivec)((x > low) & (x < high));
    return (inside[0] | inside[1]) != 0;
}

INLINE void transpose_rows(const double *const row[LANES], vec column[TABLE_COEFFICIENTS])
{
    for (int k = 0; k < TABLE_COEFFICIENTS; k++)
        column[k] = (vec){row[0][k], row[1][k]};
}

#include "loops.h"
