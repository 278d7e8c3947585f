/* A k-d tree that finds the nearest points among those of a lower rank, in a span of time.
 *
 * SciPy's takes no such conditions, and filtering its answers would waste most of them.
 */
#ifndef EXAGEO_TREE_H
#define EXAGEO_TREE_H

#include <stdint.h>

enum { TREE_AXES = 4 };

typedef struct {
    double place[TREE_AXES], time;
    int32_t rank, name;
} Entry;

typedef struct Node Node;

/* Reorders the entries, which must outlive the tree. Returns NULL if memory runs out; free() it. */
Node *plant_tree(Entry *entries, int32_t count);

/* The names of up to `count` entries nearest to the query's place, with a rank below its own and a
 * time in [earliest, latest]. The nearest comes first, and -1 fills the rest. `distances` is
 * scratch space of that length. */
void search_tree(const Node *tree, const Entry *entries, const double *place, int32_t rank,
                 double earliest, double latest, int count, int32_t *names, double *distances);

#endif
