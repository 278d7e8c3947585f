/* One side of a block, whether it lies in a dense tile or in a target's neighbourhood. The laws
 * that cost more than a table look-up are written once, against these. */

typedef struct {
    int64_t count, point_step, axis_step;
    int dimension;
    const double *place, *time;
    const int64_t *position; /* if NULL, they count up from `first` */
    int64_t first;
} View;

enum { WEIGHTINGS = 3 }; /* the most that a trace takes at once */

/* The lower triangles of some symmetric matrices, `gap` entries apart. */
typedef struct {
    const double *entries;
    int64_t stride, gap;
    int count;
} Weights;

INLINE View view_of(const Points *p)
{
    return (View){p->count, p->dimension, 1, p->dimension, p->coordinates, p->time, p->position, 0};
}

INLINE double place_in(const View *view, int64_t point, int axis)
{
    return axis < view->dimension ? view->place[point * view->point_step + axis * view->axis_step] : 0;
}

INLINE double position_in(const View *view, int64_t point)
{
    return (double)(view->position ? view->position[point] : view->first + point);
}

typedef struct {
    vec place[MAX_DIMENSION], time, position;
} Lanes;

/* The last vector is padded with copies of the last point. */
static void load_lanes(Lanes *to, const View *view, int64_t first, int d)
{
    for (int lane = 0; lane < LANES; lane++) {
        int64_t point = first + lane < view->count ? first + lane : view->count - 1;
        for (int k = 0; k < d; k++)
            to->place[k][lane] = place_in(view, point, k);
        to->time[lane] = view->time[point];
        to->position[lane] = position_in(view, point);
    }
}

INLINE vec weight_at(const Weights *w, int which, const View *rows, int64_t row, vec position,
                     const View *columns, int64_t column)
{
    return trace_weight(w->entries + which * w->gap + column * w->stride + row, rows->count - row,
                        position, position_in(columns, column));
}
