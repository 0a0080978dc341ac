/* Walks boosted trees, for a block of traversals at once.

   Every traversal of the block holds the number of the node that it has reached. Nodes are visited in order,
   and each moves on those that stand at it. That takes no branch, so the compiler makes it vector code. */
#ifndef ETAFAST_FOREST_H
#define ETAFAST_FOREST_H

#include "common/parallel.h"

#define BLOCK 32   /* traversals. Features may be read this far past the last one. */
#define FEW_ROWS 3 /* so few are quicker one at a time */
#define MAX_SPLITS 63

/* A child comes after its parent. A child of n_splits or more is a leaf. */
typedef struct {
    int8_t feature, threshold, left, right;
} split;

typedef struct {
    int64_t n_trees, n_splits; /* each tree has room for n_splits, and one more leaf */
    const split *splits;
    const float *leaves;
} forest;

ALWAYS_INLINE void walk_block(const forest *f, const int8_t *features, int64_t stride, int64_t n, float *sums) {
    for (int64_t tree = 0; tree < f->n_trees; tree++) {
        const split *splits = f->splits + tree * f->n_splits;
        const float *leaves = f->leaves + tree * (f->n_splits + 1);
        if (n <= FEW_ROWS) {
            for (int64_t i = 0; i < n; i++) {
                int node = 0;
                for (; node < f->n_splits;) {
                    const split s = splits[node];
                    node = s.left + (features[s.feature * stride + i] > s.threshold) * (s.right - s.left);
                }
                sums[i] += leaves[node - f->n_splits];
            }
            continue;
        }
        int8_t nodes[BLOCK] = {0};
        for (int8_t node = 0; node < f->n_splits; node++) {
            const split s = splits[node];
            const int8_t *x = features + s.feature * stride;
#pragma GCC unroll 1
            for (int i = 0; i < BLOCK; i++) {
                const int8_t child = x[i] > s.threshold ? s.right : s.left;
                nodes[i] = nodes[i] == node ? child : nodes[i];
            }
        }
        for (int64_t i = 0; i < n; i++) sums[i] += leaves[nodes[i] - f->n_splits];
    }
}

#define WALK_FOREST(name, target)                                                                         \
    target static void name(const forest *f, const int8_t *features, int64_t stride, int64_t n, float *sums) { \
        for (int64_t i = 0; i < n; i += BLOCK) walk_block(f, features + i, stride, MIN(BLOCK, n - i), sums + i); \
    }
WALK_FOREST(walk_portable, )
WALK_FOREST(walk_avx2, TARGET_AVX2)

/* Adds the leaves that each of n traversals reaches to its sum. Feature k of the first is at k × stride. */
static inline void walk_forest(const forest *f, const int8_t *features, int64_t stride, int64_t n, float *sums,
                               int vector) {
    (vector ? walk_avx2 : walk_portable)(f, features, stride, n, sums);
}

#endif
