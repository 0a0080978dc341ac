/* Products with the travel time model's design matrix X, and the steps of conjugate gradients on
   Q = XᵀWX + Λ, for eight weightings W at once. Q itself is never formed.

   Each row of X has, for each term, 1 − f in some column and f in the next. Work is cut into chunks that do
   not depend on the number of threads, and no multiplication is fused, so every machine gives the same bits. */
#ifndef ETAFAST_RIDGE_H
#define ETAFAST_RIDGE_H

#include "common/platform.h"

#define LANES 8
#define BLOCKS 16

#if HAS_X86
#define TARGET_UNFUSED __attribute__((target("avx2")))
#else
#define TARGET_UNFUSED
#endif

typedef float octet __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

typedef struct {
    const int32_t *columns;  /* rows × terms */
    const float *fractions;  /* rows × terms */
    int terms;
    int shared_terms;        /* the first terms, whose columns any chunk may touch */
    int64_t shared_columns;
    const int64_t *chunks;   /* row offsets; two chunks have no other column in common */
    int n_chunks;
} design;

enum { GATHER, SCATTER, SCATTER_SQUARES, NORMAL };

ALWAYS_INLINE void chunk_product(const design *X, int chunk, int kind, octet *rows, const octet *x,
                                 octet *shared, octet *out) {
    const int terms = X->terms, shared_terms = X->shared_terms;
    octet energy = {0};
    for (int64_t i = X->chunks[chunk]; i < X->chunks[chunk + 1]; i++) {
        const int32_t *column = X->columns + i * terms;
        const float *f = X->fractions + i * terms;
        octet value = {0};
        if (kind == GATHER || kind == NORMAL)
            for (int j = 0; j < terms; j++) value += x[column[j]] + f[j] * (x[column[j] + 1] - x[column[j]]);
        if (kind == GATHER) {
            rows[i] = value;
            continue;
        }
        if (kind == NORMAL) energy += value * value * rows[i], value *= rows[i];
        else value = rows[i];
        for (int j = 0; j < terms; j++) {
            octet *pair = (j < shared_terms ? shared : out) + column[j];
            octet upper = f[j] * value, lower = value - upper;
            if (kind == SCATTER_SQUARES) lower *= 1 - f[j], upper *= f[j];
            pair[0] += lower;
            pair[1] += upper;
        }
    }
    shared[X->shared_columns] = energy;
}

#define CHUNK_PRODUCT(name, target)                                                                       \
    target static void name(const design *X, int chunk, int kind, octet *rows, const octet *x,            \
                            octet *shared, octet *out) {                                                  \
        if (kind == NORMAL) chunk_product(X, chunk, NORMAL, rows, x, shared, out);                        \
        else chunk_product(X, chunk, kind, rows, x, shared, out);                                         \
    }
CHUNK_PRODUCT(chunk_product_portable, )
CHUNK_PRODUCT(chunk_product_vector, TARGET_UNFUSED)

/* GATHER sets rows = Xx. The others add to `out`: Xᵀrows, (X∘X)ᵀrows, or, for NORMAL, Xᵀdiag(rows)Xx, which
   also adds xᵀXᵀdiag(rows)Xx to `sums`. `scratch` has room for the shared columns and one more, for each chunk. */
static void design_product(const design *X, int kind, float *rows, const float *x, float *out, double *sums,
                           float *scratch, int threads, int vector) {
    const int64_t room = X->shared_columns + 1;
    octet *shared = (octet *)scratch;
    memset(scratch, 0, sizeof(octet) * X->n_chunks * room);
#pragma omp parallel for schedule(dynamic) num_threads(threads)
    for (int chunk = 0; chunk < X->n_chunks; chunk++)
        (vector ? chunk_product_vector : chunk_product_portable)(X, chunk, kind, (octet *)rows, (const octet *)x,
                                                                 shared + chunk * room, (octet *)out);
    for (int chunk = 0; chunk < X->n_chunks && kind != GATHER; chunk++, shared += room) {
        for (int64_t a = 0; a < X->shared_columns; a++) ((octet *)out)[a] += shared[a];
        for (int k = 0; k < LANES && kind == NORMAL; k++) sums[k] += shared[X->shared_columns][k];
    }
}

/* Runs STEP for each column a and lane k, and puts each lane's total of TERM in `sums`. */
#define SWEEP(STEP, TERM)                                                                                 \
    double parts[BLOCKS][LANES];                                                                          \
    _Pragma("omp parallel for num_threads(threads)") for (int block = 0; block < BLOCKS; block++) {       \
        octet part = {0};                                                                                 \
        for (int64_t a = n * block / BLOCKS, end = n * (block + 1) / BLOCKS; a < end; a++) {              \
            STEP;                                                                                         \
            part += TERM;                                                                                 \
        }                                                                                                 \
        for (int k = 0; k < LANES; k++) parts[block][k] = part[k];                                        \
    }                                                                                                     \
    for (int k = 0; k < LANES; k++) {                                                                     \
        sums[k] = 0;                                                                                      \
        for (int block = 0; block < BLOCKS; block++) sums[k] += parts[block][k];                          \
    }

/* The arrays of conjugate gradients, each n × LANES but for `ridge`, the diagonal of Λ. */
typedef struct {
    int64_t n;
    const float *ridge;
    const octet *inverse_diagonal;
    octet *x, *residual, *direction, *product;
} search;

/* Memory is the limit here, so x is moved in the sweep that reads the old direction anyway. */

/* Moves x along the old direction, turns to a new one p, starts Qp with Λp, and gives pᵀΛp. */
static void turn(const search *s, const float *length, const float *keep, double *sums, int threads) {
    const octet alpha = *(const octet *)length, beta = *(const octet *)keep;
    const int64_t n = s->n;
    SWEEP((s->x[a] += alpha * s->direction[a],
           s->direction[a] = s->inverse_diagonal[a] * s->residual[a] + beta * s->direction[a],
           s->product[a] = s->ridge[a] * s->direction[a]),
          s->direction[a] * s->product[a])
}

/* Updates the residual for a move along p, and gives its preconditioned square. */
static void advance(const search *s, const float *length, double *sums, int threads) {
    const octet alpha = *(const octet *)length;
    const int64_t n = s->n;
    SWEEP(s->residual[a] -= alpha * s->product[a], s->residual[a] * s->residual[a] * s->inverse_diagonal[a])
}

#endif
