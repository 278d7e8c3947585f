#include "tree.h"

#include <math.h>
#include <stdlib.h>

enum { LEAF = 24, SAMPLES = 15 };

struct Node {
    double low[TREE_AXES], high[TREE_AXES], earliest, latest;
    int32_t first, end, least_rank, children; /* the first of two; 0 in a leaf */
};

static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }

static Node enclose(const Entry *entries, int32_t first, int32_t end)
{
    Node node = {.earliest = INFINITY, .latest = -INFINITY, first, end, INT32_MAX, 0};
    for (int k = 0; k < TREE_AXES; k++)
        node.low[k] = INFINITY, node.high[k] = -INFINITY;
    for (const Entry *each = entries + first; each < entries + end; each++) {
        for (int k = 0; k < TREE_AXES; k++) {
            node.low[k] = lesser(node.low[k], each->place[k]);
            node.high[k] = greater(node.high[k], each->place[k]);
        }
        node.earliest = lesser(node.earliest, each->time);
        node.latest = greater(node.latest, each->time);
        node.least_rank = each->rank < node.least_rank ? each->rank : node.least_rank;
    }
    return node;
}

/* The median of a few entries, taken at strides that no grid is likely to share. */
static double rough_median(const Entry *entries, const Node *node, int axis)
{
    double sorted[SAMPLES];
    for (int k = 0; k < SAMPLES; k++) {
        double share = fmod(0.5 + 0.6180339887498949 * k, 1);
        double value = entries[node->first + (int32_t)(share * (node->end - node->first))].place[axis];
        int at = k;
        for (; at && sorted[at - 1] > value; at--)
            sorted[at] = sorted[at - 1];
        sorted[at] = value;
    }
    return sorted[SAMPLES / 2];
}

/* Cuts across the widest axis, between two values, so that one time or grid line stays whole.
 * Returns where the second part starts, or 0 for a leaf. */
static int32_t split(Entry *entries, const Node *node)
{
    int axis = 0;
    for (int k = 1; k < TREE_AXES; k++)
        if (node->high[k] - node->low[k] > node->high[axis] - node->low[axis])
            axis = k;
    if (node->end - node->first <= LEAF || !(node->high[axis] > node->low[axis]))
        return 0;
    double cut = rough_median(entries, node, axis);
    if (cut - node->low[axis] < node->high[axis] - cut)
        cut = nextafter(cut, INFINITY);
    int32_t middle = node->first;
    for (int32_t k = node->first; k < node->end; k++) {
        if (entries[k].place[axis] < cut) {
            Entry swapped = entries[k];
            entries[k] = entries[middle];
            entries[middle++] = swapped;
        }
    }
    return middle > node->first && middle < node->end ? middle : 0;
}

Node *plant_tree(Entry *entries, int32_t count)
{
    size_t room = 4 + (size_t)count / 4, used = 1;
    Node *nodes = malloc(room * sizeof(Node));
    if (nodes)
        nodes[0] = enclose(entries, 0, count);
    for (size_t at = 0; nodes && at < used; at++) {
        int32_t middle = split(entries, nodes + at);
        if (!middle)
            continue;
        if (used + 2 > room) {
            Node *larger = realloc(nodes, (room *= 2) * sizeof(Node));
            if (!larger)
                free(nodes);
            if (!(nodes = larger))
                break;
        }
        nodes[at].children = (int32_t)used;
        nodes[used++] = enclose(entries, nodes[at].first, middle);
        nodes[used++] = enclose(entries, middle, nodes[at].end);
    }
    return nodes;
}

typedef struct {
    const Node *tree;
    const Entry *entries;
    const double *place;
    int32_t rank;
    double earliest, latest, bound; /* the squared distance that a newcomer must beat */
    int count, found;
    int32_t *names;
    double *distances; /* rising */
} Search;

/* Insertion beats a heap here: the lists are short, and near points tend to come first. */
static inline void offer(Search *s, double distance, int32_t name)
{
    int at = s->found < s->count ? s->found++ : s->count - 1;
    for (; at && s->distances[at - 1] > distance; at--) {
        s->distances[at] = s->distances[at - 1];
        s->names[at] = s->names[at - 1];
    }
    s->distances[at] = distance;
    s->names[at] = name;
    if (s->found == s->count)
        s->bound = s->distances[s->count - 1];
}

static inline double distance_to(const Search *s, const Node *node)
{
    if (node->least_rank >= s->rank || node->latest < s->earliest || node->earliest > s->latest)
        return INFINITY;
    double sum = 0;
    for (int k = 0; k < TREE_AXES; k++) {
        double gap = s->place[k] - lesser(greater(s->place[k], node->low[k]), node->high[k]);
        sum += gap * gap;
    }
    return sum;
}

static void visit(Search *s, const Node *node)
{
    if (node->children) {
        const Node *child = s->tree + node->children;
        double distance[2] = {distance_to(s, child), distance_to(s, child + 1)};
        int near = distance[1] < distance[0];
        if (distance[near] < s->bound)
            visit(s, child + near);
        if (distance[!near] < s->bound)
            visit(s, child + !near);
        return;
    }
    for (const Entry *each = s->entries + node->first; each < s->entries + node->end; each++) {
        double sum = 0;
        for (int k = 0; k < TREE_AXES; k++)
            sum += (each->place[k] - s->place[k]) * (each->place[k] - s->place[k]);
        if ((sum < s->bound) & (each->rank < s->rank) & (each->time >= s->earliest) &
            (each->time <= s->latest))
            offer(s, sum, each->name);
    }
}

void search_tree(const Node *tree, const Entry *entries, const double *place, int32_t rank,
                 double earliest, double latest, int count, int32_t *names, double *distances)
{
    Search s = {tree, entries, place, rank, earliest, latest, INFINITY, count, 0, names, distances};
    if (count)
        visit(&s, tree);
    for (int k = s.found; k < count; k++)
        names[k] = -1;
}
