/* What the history says about each traversal of a route: its groups of roads, and its place on each axis. */
#ifndef ETAFAST_ROUTES_H
#define ETAFAST_ROUTES_H

#include <math.h>

#include "common/parallel.h"
#include "common/week.h"

/* etafast/model/terms.py explains these, and takes their numbers from the names below. */
#define EACH_SCOPE(X) X(CITY) X(AREA) X(CORRIDOR) X(STRETCH) X(SEGMENT) X(TURN)
#define EACH_AXIS(X)                                                                                      \
    X(FLAT) X(LENGTH) X(POPULARITY) X(ROUTER) X(ROAD_CLASS) X(WAY_IN) X(WAY_OUT) X(TRIP_LENGTH)           \
    X(HOUR) X(DAY) X(WEEK) X(DATE) X(AFTER)
#define AS_ENUM(name) name,
#define AS_WORD(name) #name " "

enum { EACH_SCOPE(AS_ENUM) SCOPES };
enum { EACH_AXIS(AS_ENUM) AXES, ROUTE_AXES = HOUR };
static const char scope_names[] = EACH_SCOPE(AS_WORD), axis_names[] = EACH_AXIS(AS_WORD);

#define TRIP_END 2.0  /* the place on WAY_IN or WAY_OUT of a trip's end; a share's place is at most zero */
#define SHORTEST 0.01 /* a traversal takes some time however short it is: at least that of this many units */
#define LEAST_PART 0.002 /* a route that drives less of its segments than this may be in kilometres */

/* The fields of `Roads`. The logs of counts have a column for each fit, and `users` a last row of zeros. */
typedef struct {
    int64_t n_segments, fits;
    const int32_t *clusters, *classes;
    const int64_t *turns, *first_turns;
    const double *users, *followers; /* log2(1 + traversals) of each segment and of each turn */
    const double *lengths, *sure_lengths, *router_paces;
    double unit, pace, router_pace;
} network;

/* Some traversals in a row. A segment of -1 is unseen, and any array but `segments` may be NULL. */
typedef struct {
    int64_t n;
    const int32_t *segments, *classes;
    const double *lengths, *router_times;
} route;

typedef struct {
    int32_t groups[SCOPES]; /* -1 where unknown */
    double places[AXES];
    double length, base; /* metres, and seconds at the median pace */
} traversal;

static inline route part_of(const route *all, int64_t begin, int64_t end) {
#define FROM_BEGIN(array) (all->array ? all->array + begin : NULL)
    return (route){end - begin, all->segments + begin, FROM_BEGIN(classes), FROM_BEGIN(lengths),
                   FROM_BEGIN(router_times)};
#undef FROM_BEGIN
}

/* A segment's row in a table whose last row stands for any unseen one. */
static inline int64_t row_of(const network *roads, int32_t segment) { return segment < 0 ? roads->n_segments : segment; }

static inline void read_clock(double clock, double *places) {
    const double week = hour_of_week(clock);
    places[HOUR] = week - 24 * floor(week / 24);
    places[DAY] = places[HOUR] + (on_weekend(clock) ? 48 : 0);
    places[WEEK] = week, places[DATE] = places[AFTER] = clock / 3600;
}

/* The number of the turn from a segment to the next, or -1. `next` is -1 at the end of a trip. */
static inline int32_t find_turn(const network *roads, int32_t segment, int64_t next) {
    const int64_t key = (int64_t)segment << 32 | (next + 1), end = roads->first_turns[segment + 1];
    int64_t low = roads->first_turns[segment], high = end;
    while (low < high) {
        const int64_t middle = (low + high) >> 1;
        if (roads->turns[middle] < key) low = middle + 1;
        else high = middle;
    }
    return low < end && roads->turns[low] == key ? low : -1;
}

/* All that can be said of traversal i without looking at the rest of its route. */
static inline void describe_alone(const network *roads, const route *r, int64_t i, int fit, traversal *t) {
    const int32_t segment = r->segments[i];
    const int seen = segment >= 0;
    const double unit = roads->unit ? roads->unit : 1;
    t->groups[CITY] = 0, t->groups[SEGMENT] = segment, t->groups[TURN] = -1;
    for (int scope = AREA; scope < SEGMENT; scope++)
        t->groups[scope] = seen ? roads->clusters[(scope - AREA) * roads->n_segments + segment] : -1;
    const double length = !roads->unit ? 1 : r->lengths ? r->lengths[i] : seen ? roads->lengths[segment] : unit;
    t->length = MAX(length, SHORTEST * unit), t->base = roads->pace * t->length;

    memset(t->places, 0, sizeof t->places);
    t->places[LENGTH] = log2(t->length / unit);
    t->places[POPULARITY] = roads->users[row_of(roads, segment) * roads->fits + fit];
    t->places[ROAD_CLASS] = r->classes && r->classes[i] >= 0 ? r->classes[i] : seen ? roads->classes[segment] : -1;
    if (roads->router_pace) {
        const int given = r->router_times && r->router_times[i] > 0 && length > 0;
        const double pace = given ? r->router_times[i] / length : seen ? roads->router_paces[segment] : 0;
        if (pace > 0) t->places[ROUTER] = MAX(-8, MIN(8, log2(pace / roads->router_pace)));
    }
}

/* A route's length over that of the same segments in the history, or NaN if that says nothing. Its ends may be
   driven in part, so they count only when it has no other known segment, and then not for being a little short. */
static inline double length_ratio(const network *roads, const route *r) {
    double given[2] = {0}, usual[2] = {0};
    for (int64_t i = 0; r->lengths && i < r->n; i++) {
        const int32_t segment = r->segments[i], end = i == 0 || i == r->n - 1;
        if (segment >= 0 && roads->sure_lengths[segment] > 0)
            given[end] += r->lengths[i], usual[end] += roads->sure_lengths[segment];
    }
    if (usual[0] > 0) return given[0] > 0 ? given[0] / usual[0] : NAN;
    if (!(given[1] > 0)) return NAN;
    return given[1] < LEAST_PART * usual[1] ? given[1] / usual[1] : MAX(given[1] / usual[1], 1);
}

static inline void describe_route(const network *roads, const route *r, int fit, traversal *rows) {
    double metres = 0, arrivals = 0;
    for (int64_t i = 0; i < r->n; i++) {
        traversal *t = rows + i;
        const int last = i == r->n - 1;
        describe_alone(roads, r, i, fit, t);
        if (r->segments[i] >= 0 && (last || r->segments[i + 1] >= 0))
            t->groups[TURN] = find_turn(roads, r->segments[i], last ? -1 : r->segments[i + 1]);
        const double followers = t->groups[TURN] < 0 ? 0 : roads->followers[t->groups[TURN] * roads->fits + fit];
        t->places[WAY_IN] = i == 0 ? TRIP_END : arrivals - t->places[POPULARITY];
        t->places[WAY_OUT] = last ? TRIP_END : followers - t->places[POPULARITY];
        arrivals = followers, metres += t->length;
    }
    const double trip_length = log2(metres / (roads->unit ? roads->unit : 1));
    for (int64_t i = 0; i < r->n; i++) rows[i].places[TRIP_LENGTH] = trip_length;
}

#endif
