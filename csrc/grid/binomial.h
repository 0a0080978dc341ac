/* Exact binomial and multinomial draws, at a cost that does not grow with the number of trials. */
#ifndef ETAFAST_BINOMIAL_H
#define ETAFAST_BINOMIAL_H

#include <math.h>

#include "grid/random_stream.h"

/* log k! less Stirling's (k + 1/2) log(k + 1) - (k + 1) + log sqrt(2 pi). */
static inline double stirling_tail(double k) {
    if (k < 16) {
        double factorial = 1;
        for (int i = 2; i <= k; i++) factorial *= i;
        return log(factorial) - (k + 0.5) * log(k + 1) + (k + 1) - 0.91893853320467274178;
    }
    double x = 1 / (k + 1), xx = x * x;
    return (1.0 / 12 - (1.0 / 360 - (1.0 / 1260 - xx / 1680) * xx) * xx) * x;
}

/* log P(k) - log P(mode), written so that nothing large cancels even at n = 2^53. It is seldom needed, and if it
   were inlined the compiler would work out half of it ahead of every draw. */
__attribute__((noinline)) static double binomial_log_ratio(double n, double odds, double mode, double k) {
    double gap = k - mode;
    return gap * log(odds * (n - k + 1) / (k + 1)) - (mode + 0.5) * log1p(gap / (mode + 1)) -
           (n - mode + 0.5) * log1p(-gap / (n - mode + 1)) + stirling_tail(mode) + stirling_tail(n - mode) -
           stirling_tail(k) - stirling_tail(n - k);
}

/* Hörmann's transformed rejection with squeeze (1993). Needs p <= 1/2 and np >= 10. */
ALWAYS_INLINE int64_t binomial_by_rejection(Stream *stream, double n, double p) {
    double variance = n * p * (1 - p), spread = sqrt(variance), b = 1.15 + 2.53 * spread;
    double a = -0.0873 + 0.0248 * b + 0.01 * p, centre = n * p + 0.5, sure = 0.92 * b - 4.2;
    for (;;) {
        double u = next_uniform(stream) - 0.5, v = next_uniform(stream), edge = 0.5 - fabs(u);
        /* x = (2a/edge + b)u + centre, arranged so that little has to wait for the square root. */
        double ratio = 2 * u / edge, steep = a / edge;
        double x = spread * (2.53 * (0.0248 * ratio + u)) + (centre + (1.15 * u + (0.0248 * 1.15 - 0.0873 + 0.01 * p) * ratio));
        if (x < 0 || x >= n + 1) continue;
        int64_t k = (int64_t)x;
        if (edge >= 0.07 && v * b <= sure) return k;
        double mode = (double)(int64_t)((n + 1) * p), gap = fabs((double)k - mode);
        double height = log(v * (2.83 * b + 5.1) * spread / (steep + b * edge) * edge / b);
        if (gap < variance / 2 - 1) {
            /* The log ratio lies within `slack` of the normal one, which settles most cases. */
            double z = gap / variance, normal = -0.5 * z * gap;
            double slack = z * (((gap / 3 + 0.625) * gap + 1.0 / 6) / variance + 0.5);
            if (height < normal - slack) return k;
            if (height > normal + slack) continue;
        }
        if (height <= binomial_log_ratio(n, p / (1 - p), mode, (double)k)) return k;
    }
}

__attribute__((noinline)) static int64_t binomial_by_inversion(Stream *stream, double n, double p) {
    double none = exp(n * log1p(-p)), odds = p / (1 - p);
    for (;;) {
        double u = next_uniform(stream), mass = none;
        for (int k = 0; mass > 0; k++) {
            if (u <= mass) return k;
            u -= mass;
            mass *= odds * (n - k) / (k + 1);
        }
    }
}

ALWAYS_INLINE int64_t next_binomial(Stream *stream, int64_t n, double p) {
    double rarer = 1 - p < p ? 1 - p : p;
    int64_t k = (double)n * rarer < 10 ? binomial_by_inversion(stream, (double)n, rarer)
                                       : binomial_by_rejection(stream, (double)n, rarer);
    return k + (-(int64_t)(p > 0.5) & (n - 2 * k)); /* n - k or k, without a branch that is a toss-up */
}

/* A law on 0..p. `below[k]` is the chance of less than k, and `guide[g]` the value at quantile g/GUIDE_SIZE. */
#define GUIDE_SIZE 16384
typedef struct {
    const double *below;
    const int16_t *guide;
} Law;

/* A draw from the law, given that it lies in [low, high). */
ALWAYS_INLINE int next_between(Stream *stream, const Law *law, int low, int high) {
    double u = law->below[low] + next_uniform(stream) * (law->below[high] - law->below[low]);
    int value = law->guide[(int)(u * GUIDE_SIZE)];
    value = value < low ? low : value < high ? value : high - 1;
    while ((value < high - 1) & (law->below[value + 1] <= u)) value++;
    return value;
}

/* How many of n draws in [low, high) fall below `cut`. */
static int64_t count_below(Stream *stream, const Law *law, int low, int cut, int high, int64_t n) {
    double mass = law->below[high] - law->below[low];
    return n && mass > 0 ? next_binomial(stream, n, (law->below[cut] - law->below[low]) / mass) : 0;
}

/* About this many single draws take as long as one binomial. */
#define DRAWS_PER_BINOMIAL 12

/* Adds to counts[low..high) the values of n draws that lie in that interval. */
static void scatter(Stream *stream, const Law *law, int low, int high, int64_t n, int64_t *counts) {
    while (high - low > 1) {
        if (n <= DRAWS_PER_BINOMIAL * (high - low - 1)) {
            Stream local = *stream; /* kept in registers, as `counts` cannot alias it */
            for (; n; n--) counts[next_between(&local, law, low, high)]++;
            *stream = local;
            return;
        }
        int middle = (low + high) / 2;
        int64_t lower = count_below(stream, law, low, middle, high, n);
        scatter(stream, law, low, middle, lower, counts);
        low = middle;
        n -= lower;
    }
    counts[low] += n;
}

/* Draws that are known to lie in intervals, and whose values are not needed yet. [low, high) is halved again
   and again, and `waiting[m - low]` counts the draws in the part that is halved at m. Draws that wait together
   are scattered together, for the price of one. */
typedef struct {
    int low, high;
    int64_t *waiting;
} Backlog;

/* Puts n draws that lie in [from, to) into the part [low, high) of a backlog. Those whose value becomes
   known on the way are added to `counts`: they can be only at `from`, `to - 2` or `to - 1`. */
static void defer(Stream *stream, const Law *law, const Backlog *backlog, int low, int high, int from, int to, int64_t n,
                  int64_t *counts) {
    while (n && (from > low || to < high)) {
        int middle = (low + high) / 2;
        if (to <= middle) {
            high = middle;
            continue;
        }
        if (from < middle) {
            int64_t lower = count_below(stream, law, from, middle, to, n);
            defer(stream, law, backlog, low, middle, from, middle, lower, counts);
            from = middle;
            n -= lower;
        }
        low = middle;
    }
    if (n) *(high - low > 1 ? backlog->waiting + (low + high) / 2 - backlog->low : counts + low) += n;
}

/* Empties the part [low, high) of a backlog into `counts`, together with n more draws in that part. */
static void drain(Stream *stream, const Law *law, const Backlog *backlog, int low, int high, int64_t n, int64_t *counts) {
    while (high - low > 1) {
        int middle = (low + high) / 2;
        n += backlog->waiting[middle - backlog->low];
        backlog->waiting[middle - backlog->low] = 0;
        int64_t lower = count_below(stream, law, low, middle, high, n);
        drain(stream, law, backlog, low, middle, lower, counts);
        low = middle;
        n -= lower;
    }
    counts[low] += n;
}

#endif
