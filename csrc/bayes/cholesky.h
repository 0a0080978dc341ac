/* Turns each packed block of Σ into B = L⁻¹, where LLᵀ is the block, and then into its term of Q.
   Row i of B takes from traversal i what the earlier ones predict, and scales the rest to unit variance. */
#ifndef ETAFAST_CHOLESKY_H
#define ETAFAST_CHOLESKY_H

#include <math.h>

#include "bayes/proof.h"
#include "common/lanes.h"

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
    /* A block's first `order` rows, short of its last, count only where it begins a trip. */
    int64_t order;
    const int64_t *counts, *firsts;
    /* For the blocks' profiles, if they are wanted. */
    float *profiles;
    const int32_t *segments;
    const double *spreads, *scales; /* √σ_ss for each segment, and its inverse */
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

/* Up to SET small blocks that follow each other. */
typedef struct {
    int size, sizes[SET]; /* the largest, and each one's; 0 for a lane that is not in use */
    int count;            /* of the blocks that it passes over */
    double *blocks[SET];
} block_set;

/* Interleaves the small blocks among the SET from `first`, short of `end`. One that is smaller than the rest is
   padded with I. Profiles are made for blocks of one size, so with those the set ends where the size changes. */
ALWAYS_INLINE block_set load_lanes(const block_list *blocks, int64_t first, int64_t end, lane_set *restrict a) {
    block_set set = {.count = 1};
    int least = SMALL;
    while (set.count < MIN(SET, end - first) && (!blocks->profiles || size_of(blocks, first + set.count) == size_of(blocks, first)))
        set.count++;
    for (int lane = 0; lane < SET; lane++) {
        int64_t size = lane < set.count ? size_of(blocks, first + lane) : 0;
        set.sizes[lane] = size <= SMALL ? (int)size : 0;
        set.blocks[lane] = blocks->packed + blocks->starts[set.sizes[lane] ? first + lane : 0];
        set.size = MAX(set.size, set.sizes[lane]), least = MIN(least, set.sizes[lane]);
    }
    for (int64_t e = 0; e < triangle(least); e++) FOR_QUADS(q, SET_QUADS) {
            double *const *from = set.blocks + 4 * q;
            a[e][q] = (quad){from[0][e], from[1][e], from[2][e], from[3][e]};
        }
    for (int i = least; i < set.size; i++)
        for (int lane = 0; lane < SET; lane++)
            for (int j = 0; j <= i; j++)
                LANE(a[triangle(i) + j], lane) = i < set.sizes[lane] ? set.blocks[lane][triangle(i) + j] : i == j;
    return set;
}

ALWAYS_INLINE void store_lanes(const block_set *set, const lane_set *restrict a) {
    for (int lane = 0; lane < SET; lane++)
        for (int64_t e = 0; e < triangle(set->sizes[lane]); e++) set->blocks[lane][e] = LANE(a[e], lane);
}

/* Replaces B with Bᵀ diag(weights) B. The rows before `from` have no weight. */
ALWAYS_INLINE void square_lanes(lane_set *a, int m, int from, const lane_set *weights) {
    for (int row = 0; row < m; row++) {
        lane_set column[SMALL];
        for (int i = MAX(row, from); i < m; i++) FOR_QUADS(q, SET_QUADS) column[i][q] = weights[i][q] * a[triangle(i) + row][q];
        for (int j = 0; j <= row; j++) {
            lane_set sum = {{0}};
            for (int i = MAX(row, from); i < m; i++) FOR_QUADS(q, SET_QUADS) sum[q] += column[i][q] * a[triangle(i) + j][q];
            FOR_QUADS(q, SET_QUADS) a[triangle(row) + j][q] = sum[q];
        }
    }
}

ALWAYS_INLINE double row_weight(const block_list *blocks, int64_t k, int64_t row) {
    return (double)(row >= MIN(blocks->order, size_of(blocks, k) - 1) ? blocks->counts : blocks->firsts)[k];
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

static int square_large(const block_list *blocks, int64_t k) {
    int m = (int)size_of(blocks, k), info;
    double *block = blocks->packed + blocks->starts[k], *square = unpack(block, m);
    if (!square) return 0;
    for (int64_t i = 0; i < m; i++) {
        double root = sqrt(row_weight(blocks, k, i));
        for (int64_t j = 0; j <= i; j++) square[i * m + j] *= root;
    }
    blocks->routines.lauum("U", &m, square, &m, &info);
    repack(square, m, block);
    return 1;
}

/* Profiles the `count` blocks from `first` before they are factored. `memory` has room for two rows and a profile. */
ALWAYS_INLINE profiled_windows open_profiles(const block_list *blocks, int64_t first, int count, const double *interleaved,
                                             double *memory, const int lanes) {
    int64_t size = size_of(blocks, first);
    double *spreads = memory, *scales = memory + size * lanes, *profiles = scales + size * lanes;
    for (int lane = 0; lane < lanes; lane++) {
        const int32_t *ids = blocks->segments + blocks->offsets[first + MIN(lane, count - 1)];
        for (int64_t i = 0; i < size; i++) AT(spreads, i) = blocks->spreads[ids[i]], AT(scales, i) = blocks->scales[ids[i]];
    }
    memset(profiles, 0, profile_width(blocks->order) * lanes * sizeof(double));
    profiled_windows windows = {interleaved, spreads, scales, size, blocks->order, profiles};
    profile_correlations(windows, lanes);
    return windows;
}

/* Completes and stores those profiles once the blocks are factored. */
ALWAYS_INLINE void close_profiles(const block_list *blocks, int64_t first, int count, profiled_windows windows, const int lanes) {
    int64_t width = profile_width(blocks->order);
    profile_factors(windows, (double *)windows.scales, lanes);
    for (int lane = 0; lane < count; lane++) {
        float *profile = blocks->profiles + (first + lane) * width;
        for (int64_t c = 0; c < width; c++) profile[c] = blocks->failed[first + lane] ? INFINITY : (float)AT(windows.profiles, c);
    }
}

/* A block that is not positive definite is left as zeros. */
ALWAYS_INLINE void clear_if_failed(const block_list *blocks, int64_t k) {
    if (blocks->failed[k]) memset(blocks->packed + blocks->starts[k], 0, triangle(size_of(blocks, k)) * sizeof(double));
}

static lane_set *lane_memory(worker *self) {
    void *memory = thread_scratch(self, triangle(SMALL) * sizeof(lane_set) + 64);
    return memory ? (lane_set *)(((uintptr_t)memory + 63) & -64) : NULL;
}

ALWAYS_INLINE void factor_small(worker *self, const block_list *blocks, int64_t begin, int64_t end) {
    lane_set *a = lane_memory(self);
    for (int64_t first = begin; a && first < end;) {
        block_set set = load_lanes(blocks, first, end, a);
        profiled_windows windows = {0};
        double memory[(2 * SMALL + MAX_PROFILE) * SET];
        int failed[SET] = {0}, is_profiled = blocks->profiles && set.size;
        if (is_profiled) windows = open_profiles(blocks, first, set.count, (double *)a, memory, SET);
        factor_lanes(a, set.size, blocks->singular, failed);
        store_lanes(&set, a);
        for (int lane = 0; lane < set.count; lane++) blocks->failed[first + lane] = failed[lane], clear_if_failed(blocks, first + lane);
        if (is_profiled) close_profiles(blocks, first, set.count, windows, SET);
        first += set.count;
    }
}

ALWAYS_INLINE void square_small(worker *self, const block_list *blocks, int64_t begin, int64_t end) {
    lane_set *a = lane_memory(self), weights[SMALL];
    for (int64_t first = begin; a && first < end; first += SET) {
        block_set set = load_lanes(blocks, first, end, a);
        int from = set.size;
        for (int i = set.size; i--;)
            for (int lane = 0; lane < SET; lane++)
                if ((LANE(weights[i], lane) = i < set.sizes[lane] ? row_weight(blocks, first + lane, i) : 0)) from = i;
        square_lanes(a, set.size, from, weights);
        store_lanes(&set, a);
    }
}

static void factor_portable(worker *self, void *job, int64_t begin, int64_t end) { factor_small(self, job, begin, end); }
static void square_portable(worker *self, void *job, int64_t begin, int64_t end) { square_small(self, job, begin, end); }
TARGET_AVX2 static void factor_avx2(worker *self, void *job, int64_t begin, int64_t end) { factor_small(self, job, begin, end); }
TARGET_AVX2 static void square_avx2(worker *self, void *job, int64_t begin, int64_t end) { square_small(self, job, begin, end); }

static void factor_by_lapack(worker *self, void *data, int64_t begin, int64_t end) {
    const block_list *blocks = data;
    for (int64_t k = begin; k < end; k++) {
        int64_t size = size_of(blocks, k);
        if (size <= SMALL) continue;
        double *memory = malloc((2 * size + MAX_PROFILE) * sizeof(double));
        profiled_windows window = {0};
        if (memory && blocks->profiles) window = open_profiles(blocks, k, 1, blocks->packed + blocks->starts[k], memory, 1);
        if (!memory || !factor_large(blocks, k)) stop(self, OUT_OF_MEMORY);
        else if (blocks->profiles) close_profiles(blocks, k, 1, window, 1);
        clear_if_failed(blocks, k);
        free(memory);
    }
}

static void square_by_lapack(worker *self, void *blocks, int64_t begin, int64_t end) {
    for (int64_t k = begin; k < end; k++)
        if (size_of(blocks, k) > SMALL && !square_large(blocks, k)) stop(self, OUT_OF_MEMORY);
}

static void run_blocks(task_pool *pool, block_list *blocks, range_function *small, range_function *large) {
    int64_t grain = 1 + blocks->count / (1 + blocks->starts[blocks->count] / 20000);
    run_ranges(pool, small, blocks, blocks->count, (grain / SET + 1) * SET);
    if (blocks->routines.potrf) run_ranges(pool, large, blocks, blocks->count, 1 + grain / 16);
}

static void factor_blocks(task_pool *pool, block_list *blocks) {
    run_blocks(pool, blocks, pool->vector ? factor_avx2 : factor_portable, factor_by_lapack);
}

static void square_blocks(task_pool *pool, block_list *blocks) {
    run_blocks(pool, blocks, pool->vector ? square_avx2 : square_portable, square_by_lapack);
}

#endif
