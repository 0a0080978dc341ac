/* Products with the travel time model's design matrix X, and the steps of conjugate gradients on
   Q = XᵀWX + Λ, for eight weightings W at once. Q itself is never formed.

   Each row of X has, for each term, 1 − f in some column and f in the next. Work is cut into chunks that do
   not depend on the number of threads, and no multiplication is fused, so every machine gives the same bits. */
#ifndef ETAFAST_RIDGE_H
#define ETAFAST_RIDGE_H

#include "common/parallel.h"

#define LANES 8
#define BLOCKS 16

#if HAS_X86
#define TARGET_UNFUSED __attribute__((target("avx2")))
#else
#define TARGET_UNFUSED
#endif

typedef float octet __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

/* Some of X's terms. The first few are shared: any chunk may touch their columns. */
typedef struct {
    const int32_t *columns; /* rows × terms */
    const float *fractions; /* rows × terms */
    int terms, shared_terms;
} term_table;

typedef struct {
    term_table by_row, by_run; /* the second has the terms that are the same along a run of rows */
    const int64_t *runs;       /* row offsets */
    const int64_t *chunks;     /* run offsets; two chunks have no column in common but the shared ones */
    int n_chunks;
    int64_t shared_columns;
} design;

enum { GATHER, SCATTER, SCATTER_SQUARES, NORMAL };

ALWAYS_INLINE void gather_row(const term_table *t, int64_t i, const octet *x, octet *value) {
    const int32_t *column = t->columns + i * t->terms;
    const float *f = t->fractions + i * t->terms;
    octet sum = *value;
    for (int j = 0; j < t->terms; j++) sum += x[column[j]] + f[j] * (x[column[j] + 1] - x[column[j]]);
    *value = sum;
}

ALWAYS_INLINE void scatter_row(const term_table *t, int64_t i, int kind, const octet *amount, octet *shared, octet *out) {
    const int32_t *column = t->columns + i * t->terms;
    const float *f = t->fractions + i * t->terms;
    const octet value = *amount;
    for (int j = 0; j < t->terms; j++) {
        octet *pair = (j < t->shared_terms ? shared : out) + column[j];
        octet upper = f[j] * value, lower = value - upper;
        if (kind == SCATTER_SQUARES) lower *= 1 - f[j], upper *= f[j];
        pair[0] += lower;
        pair[1] += upper;
    }
}

ALWAYS_INLINE void chunk_product(const design *X, int chunk, int kind, octet *rows, const octet *x,
                                 octet *shared, octet *out) {
    const term_table by_row = X->by_row, by_run = X->by_run;
    const int gathers = kind == GATHER || kind == NORMAL;
    octet energy = {0};
    for (int64_t run = X->chunks[chunk]; run < X->chunks[chunk + 1]; run++) {
        octet common = {0}, total = {0};
        if (gathers) gather_row(&by_run, run, x, &common);
        for (int64_t i = X->runs[run], end = X->runs[run + 1]; i < end; i++) {
            octet value = common;
            if (gathers) gather_row(&by_row, i, x, &value);
            if (kind == GATHER) {
                rows[i] = value;
                continue;
            }
            if (kind == NORMAL) energy += value * value * rows[i], value *= rows[i];
            else value = rows[i];
            total += value;
            scatter_row(&by_row, i, kind, &value, shared, out);
        }
        if (kind != GATHER) scatter_row(&by_run, run, kind, &total, shared, out);
    }
    shared[X->shared_columns] = energy;
}

typedef struct {
    const design *X;
    int kind;
    octet *rows, *shared, *out;
    const octet *x;
} product_job;

#define PRODUCT_TASK(name, target)                                                                        \
    target static void name(worker *self, void *data, int64_t chunk) {                                    \
        const product_job *job = data;                                                                    \
        octet *shared = job->shared + chunk * (job->X->shared_columns + 1);                               \
        if (job->kind == NORMAL) chunk_product(job->X, chunk, NORMAL, job->rows, job->x, shared, job->out); \
        else chunk_product(job->X, chunk, job->kind, job->rows, job->x, shared, job->out);                \
    }
PRODUCT_TASK(product_portable, )
PRODUCT_TASK(product_vector, TARGET_UNFUSED)

/* GATHER sets rows = Xx. The others add to `out`: Xᵀrows, (X∘X)ᵀrows, or, for NORMAL, Xᵀdiag(rows)Xx, which
   also adds xᵀXᵀdiag(rows)Xx to `sums`. `scratch` has room for the shared columns and one more, for each chunk. */
static void design_product(task_pool *pool, const design *X, int kind, float *rows, const float *x, float *out,
                           double *sums, float *scratch) {
    const int64_t room = X->shared_columns + 1;
    octet *shared = (octet *)scratch;
    memset(scratch, 0, sizeof(octet) * X->n_chunks * room);
    product_job job = {X, kind, (octet *)rows, shared, (octet *)out, (const octet *)x};
    run_tasks(pool, pool->vector ? product_vector : product_portable, &job, X->n_chunks);
    for (int chunk = 0; chunk < X->n_chunks && kind != GATHER; chunk++, shared += room) {
        for (int64_t a = 0; a < X->shared_columns; a++) ((octet *)out)[a] += shared[a];
        for (int k = 0; k < LANES && kind == NORMAL; k++) sums[k] += shared[X->shared_columns][k];
    }
}

/* The state of conjugate gradients. Each array is n × LANES but for `ridge`, the diagonal of Λ. */
typedef struct {
    int64_t n;
    const float *ridge;
    const octet *inverse_diagonal;
    octet *x, *residual, *direction, *product;
    float length[LANES], keep[LANES]; /* of the move along the direction, and of the old direction in the new */
    octet parts[BLOCKS];
} search;

/* Moves x along the old direction, turns to a new one p, starts Qp with Λp, and adds up pᵀΛp.
   Memory is the limit here, so x is moved in the sweep that reads the old direction anyway. */
static void turn(worker *self, void *data, int64_t block) {
    search *s = data;
    const octet length = *(const octet *)s->length, keep = *(const octet *)s->keep;
    octet *x = s->x, *direction = s->direction, *product = s->product, *residual = s->residual, part = {0};
    const octet *inverse_diagonal = s->inverse_diagonal;
    const float *ridge = s->ridge;
    for (int64_t a = s->n * block / BLOCKS, end = s->n * (block + 1) / BLOCKS; a < end; a++) {
        x[a] += length * direction[a];
        direction[a] = inverse_diagonal[a] * residual[a] + keep * direction[a];
        product[a] = ridge[a] * direction[a];
        part += direction[a] * product[a];
    }
    s->parts[block] = part;
}

/* Updates the residual for a move along p, and adds up its preconditioned square. */
static void advance(worker *self, void *data, int64_t block) {
    search *s = data;
    const octet length = *(const octet *)s->length, *product = s->product, *inverse_diagonal = s->inverse_diagonal;
    octet *residual = s->residual, part = {0};
    for (int64_t a = s->n * block / BLOCKS, end = s->n * (block + 1) / BLOCKS; a < end; a++) {
        residual[a] -= length * product[a];
        part += residual[a] * residual[a] * inverse_diagonal[a];
    }
    s->parts[block] = part;
}

/* Runs `turn` or `advance` over all columns, and puts each lane's total in `sums`. */
static void sweep(task_pool *pool, task_function *step, search *s, double *sums) {
    run_tasks(pool, step, s, BLOCKS);
    for (int k = 0; k < LANES; k++) {
        sums[k] = 0;
        for (int block = 0; block < BLOCKS; block++) sums[k] += s->parts[block][k];
    }
}

#endif
