/* Solves Qx = e for a sparse e by Gauss–Seidel steps, taken only where the residual is large.

   Where Q is well conditioned, x dies away within a few segments of e's. The work then depends on the length of
   the route, and not on the size of the network. */
#ifndef ETAFAST_RELAX_H
#define ETAFAST_RELAX_H

#include <math.h>

#include "common/parallel.h"
#include "covariance/row_table.h"

typedef struct {
    row_table q, rhs;
    const double *scale; /* 1/√Q_ss, by which residuals are measured */
    double tol, unit;
    int64_t most_work; /* the entries of Q that one right-hand side may read */
    double *forms;     /* for each right-hand side: eᵀx and ‖unit·x‖². Left as they are where it gave up. */
} relax_job;

/* A sweep takes the steps that are at least this share of the root mean square of the sweep before. */
#define STEP_SHARE 0.1
enum { REACHED = 1, STEPPED = 2 };

static void relax_one(worker *self, void *data, int64_t k) {
    relax_job *job = data;
    const int64_t n = job->q.n, *offsets = job->q.offsets;
    const int32_t *restrict columns = job->q.columns;
    const double *restrict values = job->q.values, *scale = job->scale;
    double *restrict x = thread_scratch(self, (n + 1) * (2 * sizeof(double) + 2 * sizeof(int32_t) + 1));
    if (!x) return;
    double *restrict residual = x + n;
    int32_t *restrict reached = (int32_t *)(residual + n), *restrict chosen = reached + n + 1;
    uint8_t *restrict state = (uint8_t *)(chosen + n + 1);
    int64_t count = 0, work = 0;
    double goal = 0, norm, least = 0;
    for (int64_t e = job->rhs.offsets[k]; e < job->rhs.offsets[k + 1]; e++) {
        int32_t s = reached[count++] = job->rhs.columns[e];
        state[s] = REACHED, residual[s] = job->rhs.values[e];
        goal += pow(job->tol * residual[s] * scale[s], 2);
    }
    for (;;) {
        int64_t steps = 0;
        double large = 0;
        norm = 0;
        for (int64_t i = 0; i < count; i++) {
            double size = pow(residual[reached[i]] * scale[reached[i]], 2);
            chosen[steps] = reached[i], steps += size > least;
            norm += size, large = MAX(large, size);
        }
        work += count;
        if (!(norm > goal) || !(work < job->most_work) || !proceed(self, count + 64 * steps)) break;
        for (int64_t i = 0; i < steps; i++) {
            int32_t s = chosen[i];
            double step = residual[s] * scale[s] * scale[s];
            if (i + 2 < steps) __builtin_prefetch(values + offsets[chosen[i + 2]]), __builtin_prefetch(columns + offsets[chosen[i + 2]]);
            x[s] += step, work += offsets[s + 1] - offsets[s];
            if (!(state[s] & STEPPED))
                for (int64_t e = offsets[s], end = offsets[s + 1]; e < end; e++) {
                    int32_t t = reached[count] = columns[e];
                    count += !state[t], state[t] |= REACHED, residual[t] -= step * values[e];
                }
            else
#pragma GCC unroll 4
                for (int64_t e = offsets[s], end = offsets[s + 1]; e < end; e++) residual[columns[e]] -= step * values[e];
            state[s] |= STEPPED;
        }
        /* Residuals below the second figure could not all add up to the goal. */
        least = MAX(large * STEP_SHARE * STEP_SHARE * 1e-3, MIN(4 * goal / (double)count, least / 2 + goal / (double)count));
    }
    /* eᵀx + xᵀr is short of eᵀQ⁻¹e by just rᵀQ⁻¹r. */
    double form = 0, squares = 0;
    for (int64_t e = job->rhs.offsets[k]; e < job->rhs.offsets[k + 1]; e++) form += job->rhs.values[e] * x[job->rhs.columns[e]];
    while (count--) {
        int32_t s = reached[count];
        form += x[s] * residual[s], squares += pow((x[s] + residual[s] * scale[s] * scale[s]) * job->unit, 2);
        x[s] = residual[s] = state[s] = 0;
    }
    if (norm <= goal) job->forms[2 * k] = form, job->forms[2 * k + 1] = squares;
}

typedef struct {
    row_table q;
    double *diagonal, *others;
} dominance_job;

/* Each row's diagonal entry, and the sum of the magnitudes of its others. The columns may be in any order. */
static void measure_rows(worker *self, void *data, int64_t begin, int64_t end) {
    const dominance_job *job = data;
    for (int64_t s = begin; s < end; s++) {
        double diagonal = 0, others = 0;
#pragma omp simd reduction(+ : diagonal, others)
        for (int64_t e = job->q.offsets[s]; e < job->q.offsets[s + 1]; e++) {
            double value = job->q.values[e];
            diagonal += job->q.columns[e] == s ? value : 0, others += job->q.columns[e] == s ? 0 : fabs(value);
        }
        job->diagonal[s] = diagonal, job->others[s] = others;
    }
}

#endif
