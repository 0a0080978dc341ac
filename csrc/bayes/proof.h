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

/* A packed block, and what its profile depends on. */
typedef struct {
    const double *block, *spreads; /* `spreads` is √σ_ss for each position, and `scales` its inverse */
    const double *scales;
    int64_t size, order;
    int is_first; /* whether it begins a trip, so that all its rows are used */
} profiled_window;

/* Before the block of Σ is factored. */
ALWAYS_INLINE void profile_correlations(profiled_window w, float *profile) {
    int64_t from = w.is_first || w.size > w.order + 1 ? MAX(w.size - w.order, 1) : w.size - 1;
    for (int64_t i = from; i < w.size; i++)
        for (int64_t lag = 1, lags = MIN(i, w.order); lag <= lags; lag++) {
            float size = (float)(fabs(w.block[triangle(i) + i - lag]) * w.scales[i] * w.scales[i - lag]);
            profile[CORRELATIONS + lag - 1] = MAX(profile[CORRELATIONS + lag - 1], size);
        }
}

/* After it has become B. `sums` has room for a row. */
ALWAYS_INLINE void profile_factor(profiled_window w, float *profile, double *sums) {
    int64_t from = w.is_first ? 0 : MIN(w.order, w.size - 1), is_long = w.size > w.order + 1;
    double diagonal = 0, rest = 0;
    if (is_long) memset(sums, 0, w.size * sizeof(double));
    for (int64_t i = from; i < w.size; i++) {
        const double *row = w.block + triangle(i);
        double sum = 0;
        diagonal = MAX(diagonal, row[i] * w.spreads[i]);
        if (is_long) {
#pragma omp simd reduction(+ : sum)
            for (int64_t j = 0; j < i; j++) sum += fabs(row[j]) * w.spreads[j], sums[j] += fabs(row[j]) * w.spreads[j];
        } else /* The 1/(l(l+1)) over all lags l add up to 1, so this bounds the sum of the largest entries by lag. */
            for (int64_t j = 0; j < i; j++) sum = MAX(sum, fabs(row[j]) * w.spreads[j] * (double)((i - j) * (i - j + 1)));
        rest = MAX(rest, sum);
    }
    for (int64_t j = 0; is_long && j < w.size; j++) rest = MAX(rest, sums[j]);
    /* A column of the trip's B lies in at most two long windows. */
    profile[DIAGONAL] = (float)diagonal, profile[is_long ? LONG_REST : SHORT_REST] = (float)(is_long ? M_SQRT2 * rest : rest);
    for (int64_t j = 0; w.size > w.order && j < w.order; j++) {
        double norm = fabs(w.block[triangle(w.order) + j]), squares = 0;
        for (int64_t i = w.order + 1; i < w.size; i++) squares += pow(w.block[triangle(i) + j] * w.spreads[j], 2);
        norm *= w.spreads[j];
        profile[CORRELATIONS + 2 * w.order - 1 - j] = (float)(is_long ? sqrt(norm * norm + squares) : norm);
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
