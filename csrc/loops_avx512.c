/* The tile loops on eight lanes. */
#include "tiles.h"

#if defined(__x86_64__)
#include <immintrin.h>
#include <math.h>
#include <string.h>

#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,fma"))), apply_to = function)
#else
#pragma GCC target("avx512f,avx512dq,fma")
#endif

#define LANES 8
#define LOOPS loops_avx512
#include "vector.h"

INLINE vec vsqrt(vec x) { return _mm512_sqrt_pd(x); }
INLINE vec vmin(vec x, vec limit) { return _mm512_min_pd(x, limit); }
INLINE vec vmax(vec x, vec limit) { return _mm512_max_pd(x, limit); }

INLINE int any_between(vec x, vec low, vec high)
{
    return _mm512_mask_cmp_pd_mask(_mm512_cmp_pd_mask(x, low, _CMP_GT_OQ), x, high, _CMP_LT_OQ);
}

INLINE vec load_halves(const double *low, const double *high)
{
    return _mm512_insertf64x4(_mm512_castpd256_pd512(_mm256_loadu_pd(low)), _mm256_loadu_pd(high),
                              1);
}

/* Plain loads and shuffles beat the gather instruction several times over. */
INLINE void transpose_rows(const double *const row[LANES], vec column[TABLE_COEFFICIENTS])
{
    for (int k = 0; k < TABLE_COEFFICIENTS; k += 4) {
        vec a = load_halves(row[0] + k, row[2] + k), b = load_halves(row[1] + k, row[3] + k);
        vec c = load_halves(row[4] + k, row[6] + k), d = load_halves(row[5] + k, row[7] + k);
        vec even_low = _mm512_unpacklo_pd(a, b), odd_low = _mm512_unpackhi_pd(a, b);
        vec even_high = _mm512_unpacklo_pd(c, d), odd_high = _mm512_unpackhi_pd(c, d);
        column[k] = _mm512_shuffle_f64x2(even_low, even_high, 0x88);
        column[k + 1] = _mm512_shuffle_f64x2(odd_low, odd_high, 0x88);
        column[k + 2] = _mm512_shuffle_f64x2(even_low, even_high, 0xdd);
        column[k + 3] = _mm512_shuffle_f64x2(odd_low, odd_high, 0xdd);
    }
}

#include "loops.h"

#if defined(__clang__)
#pragma clang attribute pop
#endif
#endif
