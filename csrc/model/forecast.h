/* A route's forecast in three steps: the expected time of each traversal, totals along the route, and from
   those its ETA and interval. docs/model.md gives the equations. */
#ifndef ETAFAST_FORECAST_H
#define ETAFAST_FORECAST_H

#include "model/features.h"
#include "model/forest.h"

#define LAGS 2           /* errors this near each other have their own correlation, and all others share one */
#define TRIP_FEATURES 5  /* of a calibration */
#define CLASSES 3        /* short, middling and long trips */
#define LENGTH_CLASSES 16 /* of unseen segments, a doubling each, with the unit in the middle */
#define DAY_HOURS 73     /* whole hours on the DAY axis */

enum { UNTIMED, WEEKLY, DATED, KINDS }; /* what is known of a departure; each has a calibration */

/* The fields of `LinkModel`. */
typedef struct {
    network roads;
    effects curves;
    forest trees;
    const segment_row *segments;
    const double *usual_factors, *hour_factors;
    double law_seconds, law_variance, law_slope, unseen_factor, shortest_trip;
    int vector;
} link_model;

/* The fields of `Totals`. */
typedef struct {
    double kind, wholeness, congestion, date_factor, hour, expected, unlearned, posterior, products[LAGS + 2];
} totals;

/* The fields of `Calibration`, with the ends of the interval at one level in place of its quantiles. */
typedef struct {
    double correlations[LAGS + 1], lowest[TRIP_FEATURES], centre[TRIP_FEATURES], highest[TRIP_FEATURES];
    double mean[TRIP_FEATURES], scale[TRIP_FEATURES], deviation, floor;
    double hour_scales[DAY_HOURS], hour_variances[DAY_HOURS];
    double durations[CLASSES], lower[CLASSES], upper[CLASSES];
} calibration;

/* Working memory for a route of up to n traversals. */
static inline size_t scratch_bytes(int64_t n) {
    return n * (sizeof(traversal) + sizeof(estimate) + sizeof(float) + FEATURES) + BLOCK;
}

static inline int length_class(const traversal *t) {
    return (int)MIN(MAX(t->places[LENGTH] + LENGTH_CLASSES / 2, 0), LENGTH_CLASSES - 1);
}

/* Reads a value for each whole hour of the DAY axis. */
static inline double between_hours(const double *values, double place) {
    const int hour = (int)MIN(MAX(place, 0), DAY_HOURS - 2);
    return values[hour] + (place - hour) * (values[hour + 1] - values[hour]);
}

/* The regression's seconds for a traversal that stands alone, with no turn and no place in a trip. */
static inline double seconds_alone(const traversal *t, const double *parts) {
    return t->base * bounded_exp(parts[KIND_OF_ROAD] + parts[THIS_ROAD] + parts[CITY_TIME] + parts[LOCAL_TIME]);
}

/* Those, corrected to what the whole model expects of the trips that drive through the segment. */
static inline double usual_seconds(const link_model *m, const traversal *t, const double *parts, int timed) {
    const int32_t segment = t->groups[SEGMENT];
    double factor = m->usual_factors[segment < 0 ? m->roads.n_segments + length_class(t) : segment];
    if (timed) factor *= between_hours(m->hour_factors, t->places[DAY]);
    return seconds_alone(t, parts) * factor;
}

static inline double noise_variance(const link_model *m, const segment_row *s, double seconds) {
    const double size = MAX(1e-3, MIN(1e3, seconds * (1 / m->law_seconds)));
    return seconds * seconds * m->law_variance * pow(size, m->law_slope) * s->noise_factor;
}

/* The expected seconds and the variance of traversal i, taken alone and entered at `clock`. */
static inline void expect_alone(const link_model *m, reader *terms, const route *r, int64_t i, double clock,
                                int with_date, double *seconds, double *variance) {
    traversal t;
    double parts[PARTS];
    const int timed = isfinite(clock) && terms->weekly < terms->after;
    describe_alone(&m->roads, r, i, terms->fit, &t);
    add_route_terms(terms, &t, &t, parts);
    if (timed) {
        const cursor *last = !with_date ? terms->after : knows_date(terms, clock) ? terms->end : terms->dated;
        read_clock(clock + seconds_alone(&t, parts) / 2, t.places);
        add_terms(terms, terms->weekly, last, &t, &t, parts);
    }
    const segment_row *s = m->segments + row_of(&m->roads, t.groups[SEGMENT]) * m->roads.fits + terms->fit;
    *seconds = usual_seconds(m, &t, parts, timed) * bounded_exp(parts[THIS_DATE]);
    *variance = noise_variance(m, s, *seconds) + *seconds * *seconds * s->posterior;
}

/* Reads the regression along a route, and starts its totals. */
static inline void drive(const link_model *m, int fit, traversal *rows, estimate *found, int64_t n, double clock,
                         totals *total) {
    reader terms;
    double departure[AXES];
    open_reader(&terms, &m->curves, fit);
    const int kind = !isfinite(clock) || terms.weekly == terms.after ? UNTIMED : knows_date(&terms, clock) ? DATED : WEEKLY;
    read_clock(kind == UNTIMED ? 0 : clock, departure);
    total->hour = departure[DAY];
    double congestion = 1, seconds = 1e-300, dated = 1e-300, time_effects = 0;
    for (int64_t i = 0; i < n; i++) {
        traversal *t = rows + i, *ahead = rows + MIN(i + 2, n - 1);
        estimate *e = found + i;
        double *parts = e->parts;
        add_route_terms(&terms, t, ahead, parts);
        const double route_effect = parts[KIND_OF_ROAD] + parts[THIS_ROAD] + parts[THIS_TURN] + parts[PLACE_IN_TRIP];
        const double fixed = t->base * (t->groups[SEGMENT] < 0 ? m->unseen_factor : 1) * bounded_exp(route_effect);
        t->places[HOUR] = MIDDAY, e->dated = 1, e->weekly = fixed;
        if (kind != UNTIMED) {
            /* The clock is read halfway along, judging by how congested the segment before was. */
            read_clock(clock + fixed * congestion / 2, t->places);
            add_terms(&terms, terms.weekly, kind == DATED ? terms.end : terms.dated, t, ahead, parts);
            congestion = bounded_exp(parts[CITY_TIME] + parts[LOCAL_TIME]);
            e->weekly = fixed * congestion;
            if (parts[THIS_DATE]) congestion *= e->dated = bounded_exp(parts[THIS_DATE]);
            clock += fixed * congestion;
        }
        e->pace = route_effect + parts[CITY_TIME] + parts[LOCAL_TIME];
        e->trust = t->length * t->places[POPULARITY] / (t->places[POPULARITY] + 1);
        seconds += e->weekly, dated += e->weekly * e->dated;
        time_effects += e->weekly * (parts[CITY_TIME] + parts[LOCAL_TIME]);
    }
    total->kind = kind, total->congestion = time_effects / seconds, total->date_factor = dated / seconds;
    /* A route far shorter than the history's trips is a piece of one, with no wait at either end. */
    total->wholeness = n >= m->shortest_trip || n == 0 ? 1 : (n - 1) / (m->shortest_trip - 1);
}

/* Step one. `alone` and `features` are for training, and may be NULL. */
static inline void expect_route(const link_model *m, const route *r, double departure, int fit, void *scratch,
                                totals *total, double *seconds, double *alone, int8_t *features, int64_t stride) {
    const int64_t n = r->n;
    traversal *rows = scratch;
    estimate *found = (estimate *)(rows + n);
    float *boosts = (float *)(found + n);
    describe_route(&m->roads, r, fit, rows);
    drive(m, fit, rows, found, n, departure, total);
    if (!features && m->trees.n_trees) features = (int8_t *)(boosts + n), stride = n;
    if (features) write_features(&m->roads, m->segments + fit, rows, found, n, features, stride);
    memset(boosts, 0, n * sizeof *boosts);
    walk_forest(&m->trees, features, stride, m->trees.n_trees ? n : 0, boosts, m->vector);
    for (int64_t i = 0; i < n; i++) {
        seconds[i] = found[i].weekly * (m->trees.n_trees ? bounded_exp(boosts[i]) : 1);
        if (total->wholeness < 1) {
            const double usual = usual_seconds(m, rows + i, found[i].parts, total->kind != UNTIMED);
            seconds[i] = usual + total->wholeness * (seconds[i] - usual);
        }
        seconds[i] *= found[i].dated;
        if (alone) alone[i] = seconds_alone(rows + i, found[i].parts);
    }
}

/* Totals of v_i·v_j along a route: over i = j, over each lag up to LAGS, and over all other pairs. */
typedef struct {
    double sum, recent[LAGS], products[LAGS + 2];
} pair_sums;

static inline void add_to_pairs(pair_sums *p, double value) {
    p->products[0] += value * value;
    for (int lag = 0; lag < LAGS; lag++) p->products[1 + lag] += 2 * value * p->recent[lag];
    p->products[LAGS + 1] += 2 * value * p->sum;
    p->sum += p->recent[LAGS - 1];
    for (int lag = LAGS - 1; lag >= 0; lag--) p->recent[lag] = lag ? p->recent[lag - 1] : value;
}

/* Step two. Also writes each traversal's variance. */
static inline void total_route(const link_model *m, const route *r, int fit, const double *seconds, totals *total,
                               double *variances) {
    pair_sums pairs = {0};
    total->expected = total->unlearned = total->posterior = 0;
    for (int64_t i = 0; i < r->n; i++) {
        const segment_row *s = m->segments + row_of(&m->roads, r->segments[i]) * m->roads.fits + fit;
        const double noise = noise_variance(m, s, seconds[i]), posterior = seconds[i] * seconds[i] * s->posterior;
        total->expected += seconds[i], total->unlearned += seconds[i] * s->prior_share, total->posterior += posterior;
        add_to_pairs(&pairs, sqrt(noise));
        variances[i] = noise + posterior;
    }
    memcpy(total->products, pairs.products, sizeof pairs.products);
}

/* Writes what a calibration knows of a route, and returns the deviation of its log time by the noise model. */
static inline double trip_features(const totals *t, const double *correlations, double *x) {
    double noise = t->products[0];
    for (int k = 0; k <= LAGS; k++) noise += correlations[k] * t->products[1 + k];
    const double expected = MAX(t->expected, 1e-9);
    const double variance = MAX(MAX(noise, t->products[0] / 10) / (expected * expected), 1e-8);
    x[0] = 1, x[1] = t->unlearned / expected, x[2] = log(expected), x[3] = log(variance) / 2, x[4] = t->congestion;
    return sqrt(log1p(variance + t->posterior / (expected * expected)));
}

static inline double between_classes(const double *durations, const double *values, double duration) {
    if (duration < durations[0]) return values[0];
    for (int k = 1; k < CLASSES; k++)
        if (duration < durations[k])
            return values[k - 1] + (values[k] - values[k - 1]) * (duration - durations[k - 1]) / (durations[k] - durations[k - 1]);
    return values[CLASSES - 1];
}

/* Step three: eta, std, lower and upper. `by_kind` has a calibration for each of KINDS. */
static inline void calibrate_route(const calibration *by_kind, const totals *t, double *figures) {
    const calibration *c = by_kind + (int)t->kind;
    double x[TRIP_FEATURES], mean = c->mean[0], scale = c->scale[0] + between_hours(c->hour_scales, t->hour);
    double spread = trip_features(t, c->correlations, x);
    for (int k = 1; k < TRIP_FEATURES; k++) {
        const double centred = MIN(MAX(x[k], c->lowest[k]), c->highest[k]) - c->centre[k];
        mean += centred * c->mean[k], scale += centred * c->scale[k];
    }
    spread *= exp(scale);
    spread = sqrt(spread * spread + c->floor + between_hours(c->hour_variances, t->hour));
    figures[0] = t->expected * exp(t->wholeness * mean);
    figures[1] = figures[0] * c->deviation * spread;
    figures[2] = figures[0] * exp(between_classes(c->durations, c->lower, x[2]) * spread);
    figures[3] = figures[0] * exp(MIN(between_classes(c->durations, c->upper, x[2]) * spread, 30));
}

#endif
