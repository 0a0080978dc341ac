/* The regression's expected time for each traversal: its curves, read as the clock advances along a route. */
#ifndef ETAFAST_EFFECTS_H
#define ETAFAST_EFFECTS_H

#include "model/routes.h"

#define MAX_TERMS 256

/* The terms are added up in parts. The first four depend on the route, and the others on the clock. */
enum { KIND_OF_ROAD, THIS_ROAD, THIS_TURN, PLACE_IN_TRIP, CITY_TIME, LOCAL_TIME, THIS_DATE, PARTS };

/* The fields of `Effects`, and the range of each route axis, beyond which curves are level. */
typedef struct {
    int n_terms, fits;
    const int32_t *terms, *knots;
    const double *spacings, *limits;
    const int64_t *starts;
    const float *values;
} effects;

/* One term, with the piece of curve that it last used. Along a route that is often the next one needed. */
typedef struct {
    const int64_t *starts;
    int scope, axis, part;
    int32_t group;
    double scale, knot, below, rise;
} cursor;

/* The terms of one fit: those of the route, of the week, of the history's aftermath and of its dates. */
typedef struct {
    const effects *curves;
    int fit;
    cursor *weekly, *after, *dated, *end;
    cursor terms[MAX_TERMS];
} reader;

static inline int part_of_term(int scope, int axis) {
    if (axis >= ROUTE_AXES) return axis >= DATE ? THIS_DATE : scope == CITY ? CITY_TIME : LOCAL_TIME;
    if (axis >= WAY_IN) return PLACE_IN_TRIP;
    return scope == CITY ? KIND_OF_ROAD : scope == TURN ? THIS_TURN : THIS_ROAD;
}

static inline cursor *open_terms(const effects *e, cursor *c, int first_axis, int end_axis) {
    for (int j = 0; j < e->n_terms; j++) {
        const int32_t scope = e->terms[3 * j], axis = e->terms[3 * j + 1], first_curve = e->terms[3 * j + 2];
        if (first_axis <= axis && axis < end_axis)
            *c++ = (cursor){e->starts + first_curve, scope, axis, part_of_term(scope, axis), -2, 1 / e->spacings[j]};
    }
    return c;
}

static inline void open_reader(reader *r, const effects *e, int fit) {
    r->curves = e, r->fit = fit;
    r->weekly = open_terms(e, r->terms, 0, ROUTE_AXES);
    r->after = open_terms(e, r->weekly, ROUTE_AXES, DATE);
    r->dated = open_terms(e, r->after, AFTER, AFTER + 1);
    r->end = open_terms(e, r->dated, DATE, DATE + 1);
}

/* Where the first knot of a curve that is at least `knot` is stored; or its last, if there is none. */
static inline int64_t find_knot(const int32_t *knots, int64_t at, int64_t end, int32_t knot) {
    for (int64_t left = end - at, half; left > 1; left -= half) {
        half = left >> 1;
        at += half * (knots[at + half - 1] < knot);
    }
    return at;
}

/* Moves to the piece of the group's curve that holds a place. A knot that is not stored is zero. */
static inline void seek(const reader *r, cursor *c, double place) {
    const effects *e = r->curves;
    c->knot = place, c->below = c->rise = 0;
    if (c->group < 0 || !(fabs(place) < 2e9)) return;
    const int32_t knot = (int32_t)place - ((int32_t)place > place);
    const int64_t end = c->starts[c->group + 1];
    int64_t at = find_knot(e->knots, c->starts[c->group], end, knot);
    if (at < end && e->knots[at] == knot) c->below = e->values[at++ * e->fits + r->fit];
    c->rise = (at < end && e->knots[at] == knot + 1 ? e->values[at * e->fits + r->fit] : 0) - c->below;
    c->knot = knot;
}

/* Adds some terms to their parts. `ahead` is a traversal whose curves will soon be wanted. */
static inline void add_terms(const reader *r, cursor *c, const cursor *end, const traversal *t,
                             const traversal *ahead, double *parts) {
    for (; c < end; c++) {
        const double place = t->places[c->axis] * c->scale;
        if (t->groups[c->scope] != c->group || !(0 <= place - c->knot && place - c->knot < 1)) {
            c->group = t->groups[c->scope];
            seek(r, c, place);
            const int64_t coming = c->starts[MAX(ahead->groups[c->scope], 0)];
            __builtin_prefetch(r->curves->knots + coming);
            __builtin_prefetch(r->curves->values + coming * r->curves->fits);
        }
        parts[c->part] += c->below + (place - c->knot) * c->rise;
    }
}

static inline double bounded_exp(double x) { return exp(MAX(-30.0, MIN(30.0, x))); }

/* Starts `parts` with the terms of the route. A segment that this fit never saw has no effects of its own. */
static inline void add_route_terms(reader *r, traversal *t, const traversal *ahead, double *parts) {
    const double *limits = r->curves->limits;
    if (!t->places[POPULARITY])
        for (int scope = AREA; scope < SCOPES; scope++) t->groups[scope] = -1;
    for (int axis = 0; axis < ROUTE_AXES; axis++)
        t->places[axis] = MAX(limits[axis], MIN(limits[ROUTE_AXES + axis], t->places[axis]));
    memset(parts, 0, PARTS * sizeof *parts);
    add_terms(r, r->terms, r->weekly, t, ahead, parts);
}

/* Whether the history had trips near this time, so that effects of the date apply. */
static inline int knows_date(const reader *r, double clock) {
    for (const cursor *c = r->dated; c < r->end; c++) {
        const double knot = rint(clock / 3600 * c->scale);
        if (c->scope != CITY || !(fabs(knot) < 2e9) || c->starts[0] == c->starts[1]) continue;
        if (r->curves->knots[find_knot(r->curves->knots, c->starts[0], c->starts[1], knot)] == knot) return 1;
    }
    return 0;
}

#endif
