/* Vectors of LANES doubles, and the elementary functions that the loops need on them. */

#define INLINE static inline __attribute__((always_inline))

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef int64_t ivec __attribute__((vector_size(8 * LANES)));
typedef uint64_t uvec __attribute__((vector_size(8 * LANES)));

/* Each instruction set supplies these. Given a NaN, vmin and vmax return the limit. */
INLINE vec vsqrt(vec x);
INLINE vec vmin(vec x, vec limit);
INLINE vec vmax(vec x, vec limit);
INLINE int any_between(vec x, vec low, vec high);
INLINE void transpose_rows(const double *const row[LANES], vec column[TABLE_COEFFICIENTS]);

INLINE vec splat(double x) { return x - (vec){0}; }

INLINE vec choose(ivec mask, vec yes, vec no)
{
    return (vec)((mask & (ivec)yes) | (~mask & (ivec)no));
}

INLINE double add_lanes(vec x)
{
    double sum = 0;
    for (int lane = 0; lane < LANES; lane++)
        sum += x[lane];
    return sum;
}

/* The same sum in another order, with a shorter chain of dependent steps. */
INLINE double fold_lanes(vec x)
{
    typedef double pair __attribute__((vector_size(16)));
    pair parts[LANES / 2];
    memcpy(parts, &x, sizeof x);
    for (int half = LANES / 4; half; half /= 2)
        for (int k = 0; k < half; k++)
            parts[k] += parts[half + k];
    return parts[0][0] + parts[0][1];
}

INLINE vec lane_numbers(void)
{
    vec numbers;
    for (int lane = 0; lane < LANES; lane++)
        numbers[lane] = lane;
    return numbers;
}

/* Loads and stores touch no more than `count` entries. */
INLINE vec load(const double *from, int64_t count)
{
    vec x = {0};
    if (count >= LANES)
        memcpy(&x, from, sizeof x);
    else
        for (int lane = 0; lane < count; lane++)
            x[lane] = from[lane];
    return x;
}

INLINE void store(double *to, vec x, int64_t count)
{
    if (count >= LANES)
        memcpy(to, &x, sizeof x);
    else
        for (int lane = 0; lane < count; lane++)
            to[lane] = x[lane];
}

#define LN2_HIGH 0x1.62e42fee00000p-1
#define LN2_LOW 0x1.a39ef35793c76p-33
#define ROUNDER 0x1.8p52 /* adding this leaves the nearest integer in the low bits */

/* Gives 0 below exp(-200), well before products become subnormal and slow. */
INLINE vec series_exp(vec x, int degree)
{
    vec bounded = vmin(vmax(x, splat(-200)), splat(200));
    vec shifted = bounded * (1 / (LN2_HIGH + LN2_LOW)) + ROUNDER, whole = shifted - ROUNDER;
    vec rest = bounded - whole * LN2_HIGH - whole * LN2_LOW;
    double factorial = 1;
    for (int k = 2; k <= degree; k++)
        factorial *= k;
    vec sum = splat(1 / factorial);
    for (int k = degree; k >= 1; k--) {
        factorial /= k;
        sum = sum * rest + 1 / factorial;
    }
    return choose((ivec)(x > -200), (vec)((uvec)sum + ((uvec)shifted << 52)), splat(0));
}

INLINE vec vexp(vec x) { return series_exp(x, 12); }

#define PI_HIGH 0x1.921fb54400000p+1
#define PI_LOW 0x1.0b4611a626331p-33

static __attribute__((noinline)) void vsincos(vec x, vec *sine, vec *cosine)
{
    vec shifted = x * (1 / (PI_HIGH + PI_LOW)) + ROUNDER, whole = shifted - ROUNDER;
    vec rest = x - whole * PI_HIGH - whole * PI_LOW, odd = splat(1), even = odd;
    for (int k = 22; k >= 2; k -= 2) {
        odd = 1 - odd * (rest * rest * (1.0 / (k * (k + 1))));
        even = 1 - even * (rest * rest * (1.0 / (k * (k - 1))));
    }
    *sine = (vec)((uvec)(odd * rest) ^ (uvec)shifted << 63);
    *cosine = (vec)((uvec)even ^ (uvec)shifted << 63);
}

/* For x >= 0. The logarithm of 0 is that of the smallest normal number, or near it. */
INLINE vec vlog(vec x)
{
    /* Split x into 2^whole * mantissa, with the mantissa between sqrt(1/2) and sqrt(2). */
    uvec biased = ((uvec)x + ((uvec)splat(1) - (uvec)splat(0.7071067811865476))) >> 52;
    vec mantissa = (vec)((uvec)x - ((biased - 1023) << 52));
    vec whole = (vec)(biased + (uvec)splat(ROUNDER)) - (ROUNDER + 1023);
    vec ratio = (mantissa - 1) / (mantissa + 1), square = ratio * ratio, sum = splat(0);
    for (int k = 19; k >= 1; k -= 2)
        sum = sum * square + 2.0 / k;
    return whole * LN2_HIGH + (sum * ratio + whole * LN2_LOW);
}
