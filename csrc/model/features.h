/* What the boosted trees know of each traversal. Each feature is one signed byte, so that a tree can test
   32 traversals with one instruction. A saved model depends on their order and their scales. */
#ifndef ETAFAST_FEATURES_H
#define ETAFAST_FEATURES_H

#include "model/effects.h"

#define EACH_FEATURE(X)                                                                                   \
    X(seconds) X(pace) X(road_effect) X(turn_effect) X(city_time_effect) X(local_time_effect) X(hour)     \
    X(popularity) X(length) X(share_driven) X(router) X(road_class) X(way_in) X(way_out)                  \
    X(mean_pace) X(mean_log_pace) X(pace_spread)                                                          \
    X(done) X(to_go) X(segments_done) X(segments_to_go) X(previous_pace) X(next_pace)                     \
    X(near_pace) X(near_popularity) X(near_length) X(near_time_effect) X(near_way_out) X(far_pace)        \
    X(trip_length) X(trip_pace) X(trip_popularity)
#define AS_FEATURE(name) F_##name,

enum { EACH_FEATURE(AS_FEATURE) FEATURES };
static const char feature_names[] = EACH_FEATURE(AS_WORD);

#define NEAR 3 /* traversals on either side */
#define FAR 10
#define PER_LOG 32.0f     /* steps in a natural log of pace */
#define PER_DOUBLING 6.0f /* and in a doubling of a length or a count */
#define PER_HOUR 4.0f
#define MIDDAY 12.0 /* the hour of a route that has no departure */

/* A row of the table of segments, for one fit. `LinkModel` explains the fields. */
typedef struct {
    double prior_share, posterior, noise_factor, mean_pace, mean_log_pace, pace_spread;
} segment_row;

/* What the regression made of a traversal. Logs are of ratios to the median pace. */
typedef struct {
    double parts[PARTS];
    double weekly, dated; /* expected seconds without the date, and the date's factor on them */
    float pace, trust;    /* the log of the first; and its weight as evidence of its neighbours' pace */
} estimate;

static inline int8_t as_byte(float x) { return (int8_t)((int)(MIN(MAX(x, -127.0f), 127.0f) + 128.5f) - 128); }

/* log2, exact at powers of two and straight between them. Trees care only for order. */
static inline float rough_log2(float x) {
    int32_t bits;
    memcpy(&bits, &x, sizeof bits);
    return (bits - 0x3F800000) * (1.0f / (1 << 23));
}

/* Writes feature f of traversal i at out[f × stride + i]. `table` points at this fit's column. */
static inline void write_features(const network *roads, const segment_row *table, const traversal *rows,
                                  const estimate *found, int64_t n, int8_t *out, int64_t stride) {
    const float unit = roads->unit ? roads->unit : 1, unit_seconds = unit * roads->pace;
    double metres = 0, seconds = 0, users = 0, done = 0;
    for (int64_t i = 0; i < n; i++)
        metres += rows[i].length, seconds += found[i].weekly, users += found[i].weekly * rows[i].places[POPULARITY];
    const float trip_pace = log(seconds / (metres * roads->pace)), no_trust = 1e-3f * unit;

    for (int64_t i = 0; i < n; done += rows[i++].length) {
        const traversal *t = rows + i;
        const estimate *e = found + i;
        float far = 0, far_trust = no_trust, near = 0, near_trust = no_trust;
        float count = 1e-3f, popularity = 0, length = 0, way_out = 0, time_effect = 0;
        for (int64_t j = MAX(i - FAR, 0); j <= MIN(i + FAR, n - 1); j++)
            if (j != i) far += found[j].pace * found[j].trust, far_trust += found[j].trust;
        for (int64_t j = MAX(i - NEAR, 0); j <= MIN(i + NEAR, n - 1); j++) {
            if (j == i) continue;
            near += found[j].pace * found[j].trust, near_trust += found[j].trust, count++;
            popularity += rows[j].places[POPULARITY], length += rows[j].places[LENGTH];
            way_out += MIN(rows[j].places[WAY_OUT], 0);
            time_effect += found[j].parts[CITY_TIME] + found[j].parts[LOCAL_TIME];
        }
        const int32_t segment = t->groups[SEGMENT];
        const segment_row *s = table + row_of(roads, segment) * roads->fits;
        const float fixed_pace = e->pace - e->parts[CITY_TIME] - e->parts[LOCAL_TIME];
        const int measured = segment >= 0 && roads->lengths[segment] > 0;

#define SET(name, value) out[F_##name * stride + i] = as_byte(value)
        SET(seconds, 2 * PER_DOUBLING * rough_log2(e->weekly / unit_seconds));
        SET(pace, PER_LOG * e->pace);
        SET(road_effect, PER_LOG * e->parts[THIS_ROAD]);
        SET(turn_effect, PER_LOG * e->parts[THIS_TURN]);
        SET(city_time_effect, PER_LOG * e->parts[CITY_TIME]);
        SET(local_time_effect, PER_LOG * e->parts[LOCAL_TIME]);
        SET(hour, PER_HOUR * t->places[HOUR]);
        /* Finer steps would let the trees tell the folds apart, and learn each one's luck. */
        SET(popularity, t->places[POPULARITY] < 3 ? 2 * t->places[POPULARITY] : t->places[POPULARITY] + 3);
        SET(length, PER_DOUBLING * t->places[LENGTH]);
        SET(share_driven, measured ? PER_DOUBLING * rough_log2(t->length / roads->lengths[segment]) : 0);
        SET(router, PER_LOG / 2 * t->places[ROUTER]);
        SET(road_class, t->places[ROAD_CLASS]);
        SET(way_in, PER_DOUBLING * t->places[WAY_IN]);
        SET(way_out, PER_DOUBLING * t->places[WAY_OUT]);
        SET(mean_pace, segment >= 0 ? PER_LOG * (s->mean_pace - fixed_pace) : 0);
        SET(mean_log_pace, segment >= 0 ? PER_LOG * (s->mean_log_pace - fixed_pace) : 0);
        SET(pace_spread, PER_LOG * s->pace_spread);
        SET(done, PER_DOUBLING * rough_log2(SHORTEST + done / unit));
        SET(to_go, PER_DOUBLING * rough_log2(SHORTEST + MAX(metres - done - t->length, 0) / unit));
        SET(segments_done, PER_DOUBLING * rough_log2(1 + i));
        SET(segments_to_go, PER_DOUBLING * rough_log2(n - i));
        SET(previous_pace, i > 0 ? PER_LOG * e[-1].pace : 0);
        SET(next_pace, i < n - 1 ? PER_LOG * e[1].pace : 0);
        SET(near_pace, PER_LOG * near / near_trust);
        SET(near_popularity, PER_DOUBLING / 2 * popularity / count);
        SET(near_length, PER_DOUBLING * length / count);
        SET(near_time_effect, PER_LOG * time_effect / count);
        SET(near_way_out, 2 * PER_DOUBLING * way_out / count);
        SET(far_pace, PER_LOG * far / far_trust);
        SET(trip_length, PER_DOUBLING * t->places[TRIP_LENGTH]);
        SET(trip_pace, PER_LOG * trip_pace);
        SET(trip_popularity, PER_DOUBLING / 2 * users / seconds);
#undef SET
    }
}

#endif
