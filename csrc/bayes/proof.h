/* Bounds the error of a trip's Markov form from a few figures about each of its windows, their profiles.
   docs/bayes.md derives the bound. All entries are in units of correlation. */
#ifndef ETAFAST_PROOF_H
#define ETAFAST_PROOF_H

#include <math.h>

#include "common/parallel.h"
#include "covariance/row_table.h"

/* A profile begins with three parts of a bound on ‖B‖: the diagonal, and the rest of a short or a long window.
   Then come the largest correlation at each lag from 1 to the order, among the rows that a later window can
   begin with, and the norm of B's column for each of the `order` segments that this one begins with, last first. */
enum { DIAGONAL, SHORT_REST, LONG_REST, CORRELATIONS, MAX_ORDER = 30, MAX_PROFILE = 64 };

static inline int64_t profile_width(int64_t order) { return (CORRELATIONS + 2 * order + 7) / 8 * 8; }

/* Packed blocks of one size, interleaved so that each has a lane, as have all the other arrays here. */
typedef struct {
    const double *blocks;
    const double *spreads, *scales; /* √σ_ss for each position, and its inverse */
    int64_t size, order;
    double *profiles; /* zeros to begin with */
} profiled_windows;

#define EACH_LANE _Pragma("omp simd") for (int lane = 0; lane < lanes; lane++)
#define AT(array, index) (array)[(index) * lanes + lane]
#define RAISE(largest, value) ((largest) = MAX(value, largest))

/* Before the blocks of Σ are factored. */
ALWAYS_INLINE void profile_correlations(profiled_windows w, const int lanes) {
    for (int64_t i = MAX(w.size - w.order, 1); i < w.size; i++)
        for (int64_t lag = 1, lags = MIN(i, w.order); lag <= lags; lag++) EACH_LANE {
                double size = fabs(AT(w.blocks, triangle(i) + i - lag)) * AT(w.scales, i) * AT(w.scales, i - lag);
                RAISE(AT(w.profiles, CORRELATIONS + lag - 1), size);
            }
}

/* After they have become B. `sums` has room for a row. */
ALWAYS_INLINE void profile_factors(profiled_windows w, double *sums, const int lanes) {
    int is_long = w.size > w.order + 1;
    for (int64_t i = 0; i < w.size; i++) {
        const double *row = w.blocks + triangle(i) * lanes;
        EACH_LANE {
            RAISE(AT(w.profiles, DIAGONAL), AT(row, i) * AT(w.spreads, i));
            AT(sums, i) = 0;
        }
        /* The 1/(l(l+1)) over all lags l add up to 1, so this bounds the sum of the largest entries by lag. */
        for (int64_t j = 0; j < i && !is_long; j++) EACH_LANE
                RAISE(AT(w.profiles, SHORT_REST), fabs(AT(row, j)) * AT(w.spreads, j) * (double)((i - j) * (i - j + 1)));
        /* sums[i] takes row i and then column i. A column of the trip's B lies in at most two long windows. */
        for (int64_t j = 0; j < i && is_long; j++) EACH_LANE {
                double size = fabs(AT(row, j)) * AT(w.spreads, j);
                AT(sums, i) += size, AT(sums, j) += size;
            }
    }
    for (int64_t i = 0; i < w.size && is_long; i++) EACH_LANE RAISE(AT(w.profiles, LONG_REST), M_SQRT2 * AT(sums, i));
    for (int64_t j = 0; w.size > w.order && j < w.order; j++) {
        double *norm = w.profiles + (CORRELATIONS + 2 * w.order - 1 - j) * lanes;
        for (int64_t i = w.order; i < w.size; i++) EACH_LANE norm[lane] += pow(AT(w.blocks, triangle(i) + j) * AT(w.spreads, j), 2);
        EACH_LANE norm[lane] = sqrt(norm[lane]);
    }
}

/* 2‖R‖‖B‖, from the largest entries of a trip's profiles. `far` bounds the norm of the correlations
   that are beyond the order and in no window. */
static inline double markov_error(const float *profile, int64_t order, double far) {
    double norm = (double)profile[DIAGONAL] + profile[SHORT_REST] + profile[LONG_REST], residual = norm * far, tail = 0;
    for (int64_t lag = 1; lag <= order; lag++) {
        tail += profile[CORRELATIONS + order - lag];
        residual += profile[CORRELATIONS + order + lag - 1] * tail;
    }
    return norm < INFINITY && residual < INFINITY ? 2 * norm * residual : INFINITY;
}

#endif
