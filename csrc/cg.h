/* One step of conjugate gradients on several right-hand sides at once. Vectors are n × lanes. */
#include "lanes.h"

enum { MAX_LANES = 16 };

typedef struct {
    int64_t n;
    const int64_t *offsets;
    const int32_t *columns;
    const double *values;
    int lanes; /* 1, 4 or 16 */
    double *x, *residual, *direction, *product;
} cg_state;

/* product = Q·direction on rows [first, last). Adds directionᵀproduct to `dots`. */
ALWAYS_INLINE void multiply_rows(const cg_state *c, int64_t first, int64_t last, double *dots, const int quads) {
    const quad *direction = (const quad *)c->direction;
    for (int64_t s = first; s < last; s++) {
        quad even[MAX_LANES / 4] = {{0}}, odd[MAX_LANES / 4] = {{0}};
        int64_t e = c->offsets[s], end = c->offsets[s + 1];
        for (; e + 1 < end; e += 2) {
            const quad *a = direction + (int64_t)c->columns[e] * quads;
            const quad *b = direction + (int64_t)c->columns[e + 1] * quads;
            FOR_QUADS(q, quads) even[q] += c->values[e] * a[q], odd[q] += c->values[e + 1] * b[q];
        }
        if (e < end) FOR_QUADS(q, quads) even[q] += c->values[e] * direction[(int64_t)c->columns[e] * quads + q];
        FOR_QUADS(q, quads) {
            quad sum = ((quad *)c->product)[s * quads + q] = even[q] + odd[q];
            ((quad *)dots)[q] += sum * direction[s * quads + q];
        }
    }
}

static void multiply_one(const cg_state *c, int64_t first, int64_t last, double *dots) {
    double dot = 0;
    for (int64_t s = first; s < last; s++) {
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (int64_t e = c->offsets[s]; e < c->offsets[s + 1]; e++) sum += c->values[e] * c->direction[c->columns[e]];
        dot += (c->product[s] = sum) * c->direction[s];
    }
    *dots += dot;
}

/* The first row of a thread's share, by entries. */
static int64_t first_row(const cg_state *c, int thread, int threads) {
    if (thread == threads) return c->n;
    int64_t low = 0, high = c->n, target = c->offsets[c->n] / threads * thread;
    while (low < high) {
        int64_t middle = (low + high) / 2;
        if (c->offsets[middle] < target) low = middle + 1;
        else high = middle;
    }
    return low;
}

/* Waits for every thread's partial sums, and adds them in a fixed order. */
ALWAYS_INLINE void share_sums(double *own, double *shared, const int lanes) {
    memcpy(shared + omp_get_thread_num() * MAX_LANES, own, lanes * sizeof(double));
    memset(own, 0, lanes * sizeof(double));
#pragma omp barrier
    for (int t = 0; t < omp_get_num_threads(); t++)
        for (int l = 0; l < lanes; l++) own[l] += shared[t * MAX_LANES + l];
}

ALWAYS_INLINE void step_lanes(const cg_state *c, double *norms, double *shared, const int lanes) {
    int thread = omp_get_thread_num(), threads = omp_get_num_threads();
    int64_t first = first_row(c, thread, threads), last = first_row(c, thread + 1, threads);
    double old[MAX_LANES], dots[MAX_LANES] = {0}, fresh[MAX_LANES] = {0}, alpha[MAX_LANES], beta[MAX_LANES];
    memcpy(old, norms, lanes * sizeof(double));
    if (lanes == 1) multiply_one(c, first, last, dots);
    else multiply_rows(c, first, last, dots, lanes / 4);
    share_sums(dots, shared, lanes);
    for (int l = 0; l < lanes; l++) alpha[l] = dots[l] > 0 ? old[l] / dots[l] : 0;
    for (int64_t s = first; s < last; s++)
#pragma omp simd
        for (int l = 0; l < lanes; l++) {
            double r = c->residual[s * lanes + l] -= alpha[l] * c->product[s * lanes + l];
            fresh[l] += r * r;
        }
    share_sums(fresh, shared + threads * MAX_LANES, lanes);
    for (int l = 0; l < lanes; l++) beta[l] = old[l] > 0 ? fresh[l] / old[l] : 0;
    for (int64_t s = first; s < last; s++)
#pragma omp simd
        for (int l = 0; l < lanes; l++) {
            int64_t i = s * lanes + l;
            c->x[i] += alpha[l] * c->direction[i];
            c->direction[i] = c->residual[i] + beta[l] * c->direction[i];
        }
    if (thread == 0) memcpy(norms, fresh, lanes * sizeof(double));
}

ALWAYS_INLINE void step_any(const cg_state *c, double *norms, double *shared) {
    if (c->lanes == 1) step_lanes(c, norms, shared, 1);
    else if (c->lanes == 4) step_lanes(c, norms, shared, 4);
    else step_lanes(c, norms, shared, MAX_LANES);
}

static void step_portable(const cg_state *c, double *norms, double *shared) { step_any(c, norms, shared); }
TARGET_AVX2 static void step_avx2(const cg_state *c, double *norms, double *shared) { step_any(c, norms, shared); }

/* `norms` holds each lane's squared residual, before and after. `shared` has 2·threads·MAX_LANES doubles. */
static void cg_step(const cg_state *c, double *norms, double *shared, int threads, int vector) {
#pragma omp parallel num_threads(threads) if (c->offsets[c->n] * c->lanes > 400000)
    (vector ? step_avx2 : step_portable)(c, norms, shared);
}
