/* The tile loops on four lanes. */
#include "tiles.h"

#if defined(__x86_64__)
#include <immintrin.h>
#include <math.h>
#include <string.h>

#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#define LANES 4
#define LOOPS loops_avx2
#include "vector.h"

INLINE vec vsqrt(vec x) { return _mm256_sqrt_pd(x); }
INLINE vec vmin(vec x, vec limit) { return _mm256_min_pd(x, limit); }
INLINE vec vmax(vec x, vec limit) { return _mm256_max_pd(x, limit); }

INLINE int any_between(vec x, vec low, vec high)
{
    return _mm256_movemask_pd((vec)((x > low) & (x < high)));
}

INLINE vec load_halves(const double *low, const double *high)
{
    return _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(low)), _mm_loadu_pd(high), 1);
}

INLINE void transpose_rows(const double *const row[LANES], vec column[TABLE_COEFFICIENTS])
{
    for (int k = 0; k < TABLE_COEFFICIENTS; k += 2) {
        vec a = load_halves(row[0] + k, row[2] + k), b = load_halves(row[1] + k, row[3] + k);
        column[k] = _mm256_unpacklo_pd(a, b);
        column[k + 1] = _mm256_unpackhi_pd(a, b);
    }
}

#include "loops.h"

#if defined(__clang__)
#pragma clang attribute pop
#endif
#endif
