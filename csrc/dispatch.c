/* The instruction set is chosen at run time, since login and compute nodes often differ. */
#include <stddef.h>
#include <string.h>

#include "tiles.h"

extern const Loops loops_avx512, loops_avx2, loops_portable;

const Loops *find_loops(const char *instruction_set)
{
#if defined(__x86_64__)
    if (!strcmp(instruction_set, "avx512") && __builtin_cpu_supports("avx512f") &&
        __builtin_cpu_supports("avx512dq"))
        return &loops_avx512;
    if (!strcmp(instruction_set, "avx2") && __builtin_cpu_supports("avx2") &&
        __builtin_cpu_supports("fma"))
        return &loops_avx2;
#endif
    return strcmp(instruction_set, "portable") ? NULL : &loops_portable;
}
