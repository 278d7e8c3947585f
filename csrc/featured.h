/* The loops of LAW_FEATURES over a block. They return 0 if they run out of memory.
 *
 * A number changes C only through the features of its rows and columns. So a trace needs sums of
 * slopes along both, whatever the count of numbers. A product with a vector needs them along rows,
 * and one small matrix product for the columns.
 */

enum { NARROW = 8, COLUMNS_AT_ONCE = 16 }; /* that product's block: vectors of rows, and columns */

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
                       int most, int slopes)
{
    int64_t left = vectors_in(rows->count - first);
    const vec *features = b->is_square ? b->columns + first / LANES * b->plan.size : b->rows;
    start_meeting(m, features, left < most ? (int)left : most);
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
            next_strip(&b, &m, node, rows, first, STRIP, 0);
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
            next_strip(&b, &m, node, rows, first, STRIP, 1);
            for (int64_t c = 0, from = 0; c < columns.count; c++) {
                const double *column = column_of(&b, c);
                while (from < m.vectors &&
                       m.rows[from * p->size + POSITION][LANES - 1] < column[POSITION * LANES])
                    from++;
                if (from == m.vectors)
                    break;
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
                    for (const int *q = p->slope; q < p->slope + p->slopes; q++) {
                        vec sum = splat(0), *sums = along_rows + (w * MAX_SLOPES + *q) * STRIP;
                        for (int64_t v = from; v < m.vectors; v++) {
                            sums[v] += for_row[v] * m.slope[*q][v];
                            sum += for_column[v] * m.slope[*q][v];
                        }
                        if (*q == AMPLITUDE || *q >= SHARED_NUMBERS)
                            along_columns[c / LANES * each + w * MAX_SLOPES + *q][c % LANES] +=
                                fold_lanes(sum);
                    }
                }
            }
            for (int w = 0; w < count; w++) {
                for (int v = 0; v < m.vectors; v++) {
                    vec *sums = along_rows + w * MAX_SLOPES * STRIP + v;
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

/* sums += the slopes by one channel, for some columns, times one feature of each column. */
INLINE void add_product(vec *sums, const vec *by_channel, const double *const *column, int count,
                        int feature)
{
    vec sum[NARROW];
    for (int v = 0; v < NARROW; v++)
        sum[v] = sums[v];
    for (int c = 0; c < count; c++)
        for (int v = 0; v < NARROW; v++)
            sum[v] += by_channel[c * NARROW + v] * column[c][feature * LANES];
    for (int v = 0; v < NARROW; v++)
        sums[v] = sum[v];
}

/* Sums a strip's slopes times the vector: along rows, and by the columns' motion and channels. */
static void sweep(const Block *b, Meeting *m, int64_t columns, const double *vector, vec *along_rows,
                  vec *by_columns, vec *by_channel)
{
    const Plan *p = &b->plan;
    const Layout *l = p->layout;
    for (int64_t c = 0; c < columns;) {
        const double *column[COLUMNS_AT_ONCE];
        int count = 0;
        for (; c < columns && count < COLUMNS_AT_ONCE; c++) {
            const double *f = column[count] = column_of(b, c);
            if (!meet_with_slopes(m, p, f, 0))
                continue;
            double weight = vector[c] * f[SCALE * LANES];
            for (const int *q = p->slope; q < p->slope + p->slopes; q++)
                for (int v = 0; v < NARROW; v++)
                    along_rows[*q * NARROW + v] += weight * m->slope[*q][v];
            for (int s = 0; s < l->channels; s++) {
                vec sum[NARROW] = {0};
                for (const Link *link = p->link[s]; link < p->link[s] + p->links[s]; link++)
                    for (int v = 0; v < NARROW; v++)
                        sum[v] += vector[c] * f[link->factor[COLUMNS] * LANES] * m->slope[link->slope][v];
                for (int v = 0; v < NARROW; v++)
                    by_channel[(s * COLUMNS_AT_ONCE + count) * NARROW + v] = sum[v];
            }
            count++;
        }
        vec *sums = by_columns + l->axes * NARROW;
        for (int s = 0; s < l->channels; s++) {
            const vec *own = by_channel + s * COLUMNS_AT_ONCE * NARROW;
            for (int a = 0; a < l->axes && l->channel[s].count > 1; a++)
                add_product(by_columns + a * NARROW, own, column, count,
                            p->by_motion + s * l->axes + a);
            for (int k = 0; k < l->channel[s].count; k++, sums += NARROW)
                add_product(sums, own, column, count, p->basis + l->channel[s].first + k);
        }
    }
}

/* Sets products[row][number], as `contract` does with a vector. */
static int multiply_featured(const Term *term, const View *rows, const View *columns,
                             const double *vector, double *products)
{
    const Layout *l = term->layout;
    int numbers = count_numbers(term), width = term->rule_width - 1, motions = l->axes * width;
    size_t summed = (size_t)(MAX_SLOPES + l->axes + l->numbers - motions) * NARROW;
    size_t held = (size_t)l->channels * COLUMNS_AT_ONCE * NARROW;
    Block b;
    Meeting m;
    const Plan *p = &b.plan;
    if (!open_block(&b, term, rows, columns,
                    summed + held + (size_t)numbers * vectors_in(rows->count)))
        return 0;
    vec *along_rows = b.more, *by_columns = along_rows + MAX_SLOPES * NARROW;
    vec *total = b.more + summed + held;
    memset(m.slope, 0, sizeof m.slope);

    FOR_NODES(node, term) {
        describe(p, COLUMNS, node, columns, 0, b.column_vectors, 1, b.columns);
        for (int64_t first = 0; first < rows->count; first += NARROW * LANES) {
            next_strip(&b, &m, node, rows, first, NARROW, 1);
            memset(along_rows, 0, sizeof(vec) * summed);
            sweep(&b, &m, columns->count, vector, along_rows, by_columns, b.more + summed);
            for (int v = 0; v < m.vectors; v++) {
                vec *out = total + (first / LANES + v) * numbers;
                gather(p, ROWS, node, m.rows + v * p->size, along_rows + v, NARROW, out);
                vec size = node[0] * term->numbers[AMPLITUDE] * m.rows[v * p->size + SCALE];
                out += numbers_of(p, COLUMNS);
                for (int k = 0; k < motions; k++)
                    out[k] += size * node[1 + k % width] * by_columns[k / width * NARROW + v];
                for (int k = motions; k < l->numbers; k++)
                    out[k] += size * by_columns[(l->axes + k - motions) * NARROW + v];
            }
        }
    }
    for (int64_t row = 0; row < rows->count; row++)
        for (int q = 0; q < numbers; q++)
            products[row * numbers + q] = total[row / LANES * numbers + q][row % LANES];
    free(b.rows);
    return 1;
}
