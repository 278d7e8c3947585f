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
INLINE vec vexp(vec x)
{
    vec bounded = vmin(vmax(x, splat(-200)), splat(200));
    vec shifted = bounded * (1 / (LN2_HIGH + LN2_LOW)) + ROUNDER, whole = shifted - ROUNDER;
    vec rest = bounded - whole * LN2_HIGH - whole * LN2_LOW;
    double factorial = 479001600; /* 12! */
    vec sum = splat(1 / factorial);
    for (int k = 12; k >= 1; k--) {
        factorial /= k;
        sum = sum * rest + 1 / factorial;
    }
    return choose((ivec)(x > -200), (vec)((uvec)sum + ((uvec)shifted << 52)), splat(0));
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
