/* Conjugate gradients on a matrix with a unit diagonal. A task takes a few right-hand sides, one in each
   lane, so that every entry of the matrix that it reads serves them all. Tasks share nothing that they write. */
#ifndef ETAFAST_CG_H
#define ETAFAST_CG_H

#include "common/lanes.h"
#include "common/parallel.h"

enum { MAX_LANES = 16 };

typedef struct {
    int64_t n;
    const int64_t *offsets;
    const int32_t *columns;
    const double *values;
    const double *scale; /* the matrix is diag(scale)·Q·diag(scale) */
    int64_t count;       /* of right-hand sides */
    const double *rhs;   /* count × n */
    double *solutions;   /* count × n */
    int lanes;           /* the right-hand sides of a task: 4 or MAX_LANES */
    double tol;
    int64_t max_steps;
    int unconverged;
} cg_job;

#define FOR_LANES(lane, lanes) _Pragma("omp simd") for (int lane = 0; lane < (lanes); lane++)

/* One row of the matrix times `vector`, which is n × lanes. */
ALWAYS_INLINE void row_product(const cg_job *job, int64_t s, const double *vector, double *out, const int lanes) {
    const int32_t *columns = job->columns;
    const double *values = job->values;
    int64_t e = job->offsets[s], end = job->offsets[s + 1];
    if (lanes == 1) {
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (int64_t i = e; i < end; i++) sum += values[i] * vector[columns[i]];
        *out = sum;
        return;
    }
    quad even[MAX_LANES / 4] = {{0}}, odd[MAX_LANES / 4] = {{0}};
    for (; e + 1 < end; e += 2) {
        const quad *a = (const quad *)(vector + (int64_t)columns[e] * lanes);
        const quad *b = (const quad *)(vector + (int64_t)columns[e + 1] * lanes);
        FOR_QUADS(q, lanes / 4) even[q] += values[e] * a[q], odd[q] += values[e + 1] * b[q];
    }
    if (e < end) FOR_QUADS(q, lanes / 4) even[q] += values[e] * ((const quad *)(vector + (int64_t)columns[e] * lanes))[q];
    FOR_QUADS(q, lanes / 4) ((quad *)out)[q] = even[q] + odd[q];
}

/* Solves for `count` right-hand sides from `first`. `work` has room for four vectors of n × lanes. */
ALWAYS_INLINE void solve_lanes(worker *self, cg_job *job, int64_t first, int count, double *work, const int lanes) {
    int64_t n = job->n, size = n * lanes;
    double *x = work, *residual = x + size, *direction = residual + size, *product = direction + size;
    double norms[MAX_LANES] = {0}, goals[MAX_LANES], alpha[MAX_LANES], beta[MAX_LANES];
    for (int64_t s = 0; s < n; s++)
        for (int l = 0; l < lanes; l++) {
            double b = l < count ? job->rhs[(first + l) * n + s] * job->scale[s] : 0;
            x[s * lanes + l] = 0, residual[s * lanes + l] = direction[s * lanes + l] = b;
            norms[l] += b * b;
        }
    FOR_LANES(l, lanes) goals[l] = job->tol * job->tol * norms[l];
    for (int64_t step = 0;; step++) {
        int open = 0;
        for (int l = 0; l < lanes; l++) open |= !(norms[l] <= goals[l]);
        if (!open) break;
        if (step == job->max_steps) {
            __atomic_store_n(&job->unconverged, 1, __ATOMIC_RELAXED);
            return;
        }
        double dots[MAX_LANES] = {0}, fresh[MAX_LANES] = {0};
        for (int64_t s = 0; s < n; s++) {
            row_product(job, s, direction, product + s * lanes, lanes);
            FOR_LANES(l, lanes) dots[l] += direction[s * lanes + l] * product[s * lanes + l];
            if (!proceed(self, 32)) return;
        }
        /* A lane that has converged rests, so its answer does not depend on the others. */
        for (int l = 0; l < lanes; l++) alpha[l] = norms[l] > goals[l] && dots[l] > 0 ? norms[l] / dots[l] : 0;
        for (int64_t i = 0; i < size; i += lanes) FOR_LANES(l, lanes) {
                residual[i + l] -= alpha[l] * product[i + l];
                fresh[l] += residual[i + l] * residual[i + l];
            }
        for (int l = 0; l < lanes; l++) beta[l] = alpha[l] ? fresh[l] / norms[l] : 0, norms[l] = fresh[l];
        for (int64_t i = 0; i < size; i += lanes) FOR_LANES(l, lanes) {
                x[i + l] += alpha[l] * direction[i + l];
                direction[i + l] = residual[i + l] + beta[l] * direction[i + l];
            }
    }
    for (int64_t s = 0; s < n; s++)
        for (int l = 0; l < count; l++) job->solutions[(first + l) * n + s] = x[s * lanes + l] * job->scale[s];
}

ALWAYS_INLINE void solve_task(worker *self, cg_job *job, int64_t task) {
    int64_t first = task * job->lanes;
    int count = (int)MIN(job->lanes, job->count - first), lanes = count == 1 ? 1 : count <= 4 ? 4 : MAX_LANES;
    double *work = aligned_alloc(64, (job->n * lanes / 2 + 1) * 64);
    if (!work) stop(self, OUT_OF_MEMORY);
    else if (lanes == 1) solve_lanes(self, job, first, count, work, 1);
    else if (lanes == 4) solve_lanes(self, job, first, count, work, 4);
    else solve_lanes(self, job, first, count, work, MAX_LANES);
    free(work);
}

static void solve_portable(worker *self, void *job, int64_t task) { solve_task(self, job, task); }
TARGET_AVX2 static void solve_avx2(worker *self, void *job, int64_t task) { solve_task(self, job, task); }

static void solve_all(task_pool *pool, cg_job *job) {
    run_tasks(pool, pool->vector ? solve_avx2 : solve_portable, job, (job->count + job->lanes - 1) / job->lanes);
}

#endif
