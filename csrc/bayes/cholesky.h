/* Turns each packed block of Σ into B = L⁻¹, where LLᵀ is the block, and then into its term of Q.
   Row i of B takes from traversal i what the earlier ones predict, and scales the rest to unit variance. */
#ifndef ETAFAST_CHOLESKY_H
#define ETAFAST_CHOLESKY_H

#include <math.h>

#include "common/lanes.h"
#include "covariance/visits.h"

/* Blocks up to SMALL are factored SET at a time, one in each lane. Larger ones go to LAPACK. */
enum { SMALL = 48, SET = 8, SET_QUADS = SET / 4 };

typedef struct {
    void (*potrf)(char *, int *, double *, int *, int *);
    void (*trtri)(char *, char *, int *, double *, int *, int *);
    void (*lauum)(char *, int *, double *, int *, int *);
} lapack;

typedef struct {
    int64_t count;
    const int64_t *offsets, *starts; /* of each window's segments, and of its block */
    double *packed;
    lapack routines; /* needed only if a block is larger than SMALL */
    double singular; /* the pivot, as a share of its variance, that counts as zero */
    uint8_t *failed;
    /* Two rows of `lags` for each block: Σ's largest entry at each lag, then B's, in units of correlation. */
    float *reach;
    int64_t lags;
    const int64_t *counts, *first_counts; /* the weights of a block's last row, and of its other rows */
} block_list;

static inline int64_t size_of(const block_list *blocks, int64_t k) {
    return blocks->offsets[k + 1] - blocks->offsets[k];
}

typedef quad lane_set[SET_QUADS];
#define LANE(set, lane) ((double *)(set))[lane]

ALWAYS_INLINE void factor_lanes(lane_set *a, int m, double singular, int *failed) {
    lane_set inverse[SMALL];
    for (int i = 0; i < m; i++) {
        lane_set *row = a + triangle(i), sum;
        for (int j = 0; j <= i; j++) {
            const lane_set *other = a + triangle(j);
            FOR_QUADS(q, SET_QUADS) sum[q] = row[j][q];
            for (int k = 0; k < j; k++) FOR_QUADS(q, SET_QUADS) sum[q] -= row[k][q] * other[k][q];
            if (j < i) FOR_QUADS(q, SET_QUADS) row[j][q] = sum[q] * inverse[j][q];
        }
#pragma omp simd
        for (int lane = 0; lane < SET; lane++) {
            double pivot = LANE(sum, lane);
            failed[lane] |= !(pivot > singular * fabs(LANE(row[i], lane)));
            LANE(inverse[i], lane) = 1 / sqrt(fabs(pivot));
        }
    }
    for (int i = 0; i < m; i++) {
        lane_set *row = a + triangle(i);
        for (int j = 0; j < i; j++) {
            lane_set sum = {{0}};
            for (int k = j; k < i; k++) FOR_QUADS(q, SET_QUADS) sum[q] -= row[k][q] * a[triangle(k) + j][q];
            FOR_QUADS(q, SET_QUADS) row[j][q] = sum[q] * inverse[i][q];
        }
        FOR_QUADS(q, SET_QUADS) row[i][q] = inverse[i][q];
    }
}

ALWAYS_INLINE void largest_by_lag(const lane_set *a, int m, const lane_set *row_scales, const lane_set *column_scales,
                                  int lags, lane_set *largest) {
    for (int lag = 0; lag < lags; lag++) {
        double *best = memset(largest[lag], 0, sizeof(lane_set));
        for (int i = lag; i < m; i++)
#pragma omp simd
            for (int lane = 0; lane < SET; lane++) {
                double entry = fabs(LANE(a[triangle(i) + i - lag], lane)) * LANE(row_scales[i], lane) *
                               LANE(column_scales[i - lag], lane);
                best[lane] = entry > best[lane] ? entry : best[lane];
            }
    }
}

/* Factors the small blocks among the SET that start at `first`. A failed block is left as zeros. */
ALWAYS_INLINE void factor_set(const block_list *blocks, int64_t first, lane_set *a) {
    int sizes[SET], failed[SET] = {0}, m = 0;
    for (int lane = 0; lane < SET; lane++) {
        int64_t size = first + lane < blocks->count ? size_of(blocks, first + lane) : 0;
        sizes[lane] = size <= SMALL ? (int)size : 0;
        if (sizes[lane] > m) m = sizes[lane];
    }
    for (int lane = 0; lane < SET; lane++) {
        const double *block = blocks->packed + blocks->starts[sizes[lane] ? first + lane : 0];
        for (int64_t e = 0; e < triangle(sizes[lane]); e++) LANE(a[e], lane) = block[e];
        for (int i = sizes[lane]; i < m; i++)
            for (int j = 0; j <= i; j++) LANE(a[triangle(i) + j], lane) = i == j;
    }
    lane_set spreads[SMALL], scales[SMALL], ones[SMALL], largest[2][SMALL];
    int lags = (int)blocks->lags;
    for (int i = 0; lags && i < m; i++)
#pragma omp simd
        for (int lane = 0; lane < SET; lane++) {
            LANE(spreads[i], lane) = sqrt(fabs(LANE(a[triangle(i) + i], lane)));
            LANE(scales[i], lane) = 1 / LANE(spreads[i], lane), LANE(ones[i], lane) = 1;
        }
    largest_by_lag(a, m, scales, scales, lags, largest[0]);
    factor_lanes(a, m, blocks->singular, failed);
    largest_by_lag(a, m, ones, spreads, lags, largest[1]);
    for (int lane = 0; lane < SET; lane++) {
        if (!sizes[lane]) continue;
        double *block = blocks->packed + blocks->starts[first + lane];
        for (int64_t e = 0; e < triangle(sizes[lane]); e++) block[e] = LANE(a[e], lane);
        if ((blocks->failed[first + lane] = failed[lane])) memset(block, 0, triangle(sizes[lane]) * sizeof(double));
        for (int which = 0; which < 2; which++)
            for (int lag = 0; lag < lags; lag++)
                blocks->reach[((first + lane) * 2 + which) * lags + lag] =
                    failed[lane] ? INFINITY : (float)LANE(largest[which][lag], lane);
    }
}

/* A lower triangle stored by rows is what LAPACK calls an upper one. */
static double *unpack(const double *block, int64_t m) {
    double *square = malloc(m * m * sizeof(double));
    for (int64_t i = 0; square && i < m; i++) memcpy(square + i * m, block + triangle(i), (i + 1) * sizeof(double));
    return square;
}

static void repack(double *square, int64_t m, double *block) {
    for (int64_t i = 0; i < m; i++) memcpy(block + triangle(i), square + i * m, (i + 1) * sizeof(double));
    free(square);
}

static int factor_large(const block_list *blocks, int64_t k) {
    int m = (int)size_of(blocks, k), failed;
    double *block = blocks->packed + blocks->starts[k], *square = unpack(block, m);
    if (!square) return 0;
    blocks->routines.potrf("U", &m, square, &m, &failed);
    for (int64_t i = 0; i < m && !failed; i++)
        failed = !(square[i * m + i] * square[i * m + i] > blocks->singular * block[triangle(i) + i]);
    if (!failed) blocks->routines.trtri("U", "N", &m, square, &m, &failed);
    blocks->failed[k] = failed != 0;
    repack(square, m, block);
    return 1;
}

/* `begin` is a multiple of SET. */
ALWAYS_INLINE void factor_range(worker *self, const block_list *blocks, int64_t begin, int64_t end) {
    lane_set *a = thread_scratch(self, triangle(SMALL) * sizeof(lane_set) + 64);
    for (int64_t k = begin; a && k < end; k += SET) factor_set(blocks, k, (lane_set *)(((uintptr_t)a + 63) & -64));
}

static void factor_portable(worker *self, void *job, int64_t begin, int64_t end) { factor_range(self, job, begin, end); }
TARGET_AVX2 static void factor_avx2(worker *self, void *job, int64_t begin, int64_t end) { factor_range(self, job, begin, end); }

static void factor_by_lapack(worker *self, void *blocks, int64_t begin, int64_t end) {
    for (int64_t k = begin; k < end; k++)
        if (size_of(blocks, k) > SMALL && !factor_large(blocks, k)) stop(self, OUT_OF_MEMORY);
}

/* How many blocks hold about enough entries to be worth a task. */
static int64_t blocks_per_task(const block_list *blocks) {
    return 1 + blocks->count / (1 + blocks->starts[blocks->count] / 20000);
}

static void factor_blocks(task_pool *pool, block_list *blocks) {
    int64_t grain = blocks_per_task(blocks);
    run_ranges(pool, pool->vector ? factor_avx2 : factor_portable, blocks, blocks->count, (grain / SET + 1) * SET);
    if (blocks->routines.potrf) run_ranges(pool, factor_by_lapack, blocks, blocks->count, grain);
}

/* Replaces B with Bᵀ diag(starts, ..., starts, count) B. */
ALWAYS_INLINE int square_block(const block_list *blocks, int64_t k, double count, double starts) {
    int m = (int)size_of(blocks, k), info;
    double *block = blocks->packed + blocks->starts[k], row[SMALL];
    if (m > SMALL) {
        double *square = unpack(block, m);
        if (!square) return 0;
        for (int64_t i = 0; i < m; i++)
            for (int64_t j = 0; j <= i; j++) square[i * m + j] *= sqrt(i == m - 1 ? count : starts);
        blocks->routines.lauum("U", &m, square, &m, &info);
        repack(square, m, block);
        return 1;
    }
    for (int i = starts || !m ? 0 : m - 1, done = 0; i < m; done = ++i) {
        double weight = i == m - 1 ? count : starts;
        memcpy(row, block + triangle(i), (i + 1) * sizeof(double));
        for (int a = 0; a < done; a++)
            for (int b = 0; b <= a; b++) block[triangle(a) + b] += weight * row[a] * row[b];
        for (int a = done; a <= i; a++)
            for (int b = 0; b <= a; b++) block[triangle(a) + b] = weight * row[a] * row[b];
    }
    return 1;
}

ALWAYS_INLINE void square_range(worker *self, const block_list *blocks, int64_t begin, int64_t end) {
    for (int64_t k = begin; k < end; k++)
        if (!square_block(blocks, k, (double)blocks->counts[k], (double)blocks->first_counts[k])) stop(self, OUT_OF_MEMORY);
}

static void square_portable(worker *self, void *job, int64_t begin, int64_t end) { square_range(self, job, begin, end); }
TARGET_AVX2 static void square_avx2(worker *self, void *job, int64_t begin, int64_t end) { square_range(self, job, begin, end); }

static void square_blocks(task_pool *pool, block_list *blocks) {
    run_ranges(pool, pool->vector ? square_avx2 : square_portable, blocks, blocks->count, blocks_per_task(blocks));
}

#endif
