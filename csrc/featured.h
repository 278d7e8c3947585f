/* The loops of LAW_FEATURES over a block. They return 0 if they run out of memory.
 *
 * A number changes C only through the features of its rows and columns. So a trace needs sums of
 * slopes along both, whatever the count of numbers.
 */

typedef struct {
    Plan plan;
    int64_t column_vectors;
    int is_square; /* the rows are the columns, so one set of features serves both */
    vec *rows, *columns, *more; /* the features of a strip, and of all columns; then zeros */
} Block;

INLINE int64_t vectors_in(int64_t count) { return (count + LANES - 1) / LANES; }

static int open_block(Block *b, const Term *term, const View *rows, const View *columns, size_t more)
{
    make_plan(&b->plan, term);
    b->is_square = !rows->position && rows->first == columns->first && rows->count == columns->count;
    b->column_vectors = vectors_in(columns->count);
    size_t size = (size_t)b->plan.size, scratch = 3 * (size_t)b->plan.spline;
    b->rows = aligned_alloc(sizeof(vec),
                            sizeof(vec) * ((STRIP + b->column_vectors) * size + scratch + more));
    if (!b->rows)
        return 0;
    b->columns = b->rows + STRIP * size;
    b->plan.scratch = b->columns + b->column_vectors * size;
    b->more = memset(b->plan.scratch + scratch, 0, sizeof(vec) * more);
    return 1;
}

INLINE const double *column_of(const Block *b, int64_t column)
{
    return (const double *)(b->columns + column / LANES * b->plan.size) + column % LANES;
}

INLINE void next_strip(Block *b, Meeting *m, const double *node, const View *rows, int64_t first,
                       int slopes)
{
    int64_t left = vectors_in(rows->count - first);
    const vec *features = b->is_square ? b->columns + first / LANES * b->plan.size : b->rows;
    start_meeting(m, features, left < STRIP ? (int)left : STRIP);
    if (!b->is_square)
        describe(&b->plan, ROWS, node, rows, first, m->vectors, slopes, b->rows);
}

#define FOR_NODES(node, term)                                                                   \
    for (const double *node = (term)->rule; node < (term)->rule + (term)->nodes * (term)->rule_width; \
         node += (term)->rule_width)

/* With `lower`, the rows are the columns, and most of what lies above the diagonal is left out. */
static int add_featured(const Term *term, const View *rows, const View *columns, double *tile,
                        int64_t stride, int lower)
{
    Block b;
    Meeting m;
    if (!open_block(&b, term, rows, columns, 0))
        return 0;
    FOR_NODES(node, term) {
        describe(&b.plan, COLUMNS, node, columns, 0, b.column_vectors, 0, b.columns);
        for (int64_t first = 0; first < rows->count; first += STRIP_ROWS) {
            next_strip(&b, &m, node, rows, first, 0);
            for (int64_t c = 0; c < columns->count && !(lower && c >= first + STRIP_ROWS); c++) {
                const double *column = column_of(&b, c);
                int from = lower && c > first ? (int)((c - first) / LANES) : 0;
                if (!meet(&m, &b.plan, column, from, 0))
                    continue;
                double size = node[0] * term->numbers[AMPLITUDE] * column[SCALE * LANES];
                for (int v = from; v < m.vectors; v++) {
                    double *entry = tile + c * stride + first + v * LANES;
                    int64_t left = rows->count - first - v * LANES;
                    __builtin_prefetch(entry + 2 * stride, 1);
                    vec value = size * m.rows[v * b.plan.size + SCALE] * m.slope[AMPLITUDE][v];
                    store(entry, load(entry, left) + value, left);
                }
            }
        }
    }
    free(b.rows);
    return 1;
}

/* Passes over the strip's vectors that lie wholly above the diagonal in this column. */
INLINE int first_below(const Meeting *m, const Plan *p, const double *column, int from)
{
    while (from < m->vectors &&
           m->rows[from * p->size + POSITION][LANES - 1] < column[POSITION * LANES])
        from++;
    return from;
}

/* Adds a column's weighted slopes to along_rows[slope][vector] and to along_column[slope][lane]. */
INLINE void add_along(const Meeting *m, const Plan *p, int from, int end, const vec *for_row,
                      const vec *for_column, vec *restrict along_rows, vec *along_column, int lane)
{
    for (const int *q = p->slope; q < p->slope + p->slopes; q++) {
        vec sum = splat(0), *sums = along_rows + *q * STRIP;
        for (int v = from; v < end; v++) {
            sums[v] += for_row[v] * m->slope[*q][v];
            sum += for_column[v] * m->slope[*q][v];
        }
        along_column[*q][lane] += fold_lanes(sum);
    }
}

/* Adds the trace against each of the weights to out[which][number]. */
static int trace_featured(const Term *term, const View *rows, const View *all,
                          const Weights *weights, double *out)
{
    View columns = *all;
    double last = position_in(rows, rows->count - 1);
    while (columns.count && position_in(&columns, columns.count - 1) > last)
        columns.count--;
    Block b;
    Meeting m;
    const Plan *p = &b.plan;
    int count = weights->count, numbers = count_numbers(term), each = count * MAX_SLOPES;
    if (!open_block(&b, term, rows, &columns,
                    count * numbers + each * (STRIP + vectors_in(columns.count))))
        return 0;
    vec *total = b.more, *along_rows = total + count * numbers;
    vec *along_columns = along_rows + each * STRIP;

    FOR_NODES(node, term) {
        describe(p, COLUMNS, node, &columns, 0, b.column_vectors, 1, b.columns);
        for (int64_t first = 0; first < rows->count; first += STRIP_ROWS) {
            next_strip(&b, &m, node, rows, first, 1);
            for (int64_t c = 0, from = 0; c < columns.count; c++) {
                const double *column = column_of(&b, c);
                if ((from = first_below(&m, p, column, (int)from)) == m.vectors)
                    break;
                const double *ahead = weights->entries + (c + 1) * weights->stride + first;
                for (int64_t v = from; v < m.vectors; v++)
                    __builtin_prefetch(ahead + v * LANES);
                if (!meet_with_slopes(&m, p, column, (int)from))
                    continue;
                for (int w = 0; w < count; w++) {
                    vec for_row[STRIP], for_column[STRIP];
                    for (int64_t v = from; v < m.vectors; v++) {
                        const vec *row = m.rows + v * p->size;
                        vec weight = weight_at(weights, w, rows, first + v * LANES, row[POSITION],
                                               &columns, c);
                        for_row[v] = weight * column[SCALE * LANES];
                        for_column[v] = weight * row[SCALE];
                    }
                    add_along(&m, p, (int)from, m.vectors, for_row, for_column,
                              along_rows + w * MAX_SLOPES * STRIP,
                              along_columns + c / LANES * each + w * MAX_SLOPES, c % LANES);
                }
            }
            for (int w = 0; w < count; w++) {
                for (int v = 0; v < m.vectors; v++) {
                    vec *sums = along_rows + w * MAX_SLOPES * STRIP + v;
                    gather_shared(p, node, m.rows + v * p->size, sums, STRIP, total + w * numbers);
                    gather(p, ROWS, node, m.rows + v * p->size, sums, STRIP, total + w * numbers);
                    for (int k = 0; k < p->slopes; k++)
                        sums[p->slope[k] * STRIP] = splat(0);
                }
            }
        }
        for (int64_t v = 0; v < b.column_vectors; v++) {
            for (int w = 0; w < count; w++) {
                vec *sums = along_columns + v * each + w * MAX_SLOPES;
                gather(p, COLUMNS, node, b.columns + v * p->size, sums, 1, total + w * numbers);
                for (int k = 0; k < p->slopes; k++)
                    sums[p->slope[k]] = splat(0);
            }
        }
    }
    for (int k = 0; k < count * numbers; k++)
        out[k] += fold_lanes(total[k]);
    free(b.rows);
    return 1;
}
