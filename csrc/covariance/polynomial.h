/* Rows of a Chebyshev polynomial in a sparse symmetric matrix M.

   A row of a polynomial of degree K reaches only K steps along M's graph. Sixteen rows that lie close
   together share nearly the same ball, so they are evaluated together, one in each lane. */
#ifndef ETAFAST_POLYNOMIAL_H
#define ETAFAST_POLYNOMIAL_H

#include <math.h>

#include "common/lanes.h"
#include "covariance/ragged.h"

enum { GROUP = 16, GROUP_QUADS = GROUP / 4, GROUP_SEARCH = 512 };

typedef struct {
    int64_t n;
    const int64_t *offsets;
    const int32_t *columns;
    const double *values;
    const double *coefficients;
    int degree;
    const uint8_t *wanted; /* the columns to keep, or NULL for all */
    double slack;          /* what the entries left out of a row may add up to */
    int32_t *order;        /* the rows asked for, group after group */
    int64_t *group_offsets;
    ragged *out;
    struct ball *balls; /* one a thread */
    /* Entries up to a cutoff are left out. All rows must end up with the same one, or the matrix would not be
       symmetric. It is slack/divisor, and the divisor rises whenever a group cannot spare that much. */
    int64_t divisor, *group_divisors;
} polynomial;

/* Orders `rows` into groups of near neighbours and returns their number, or -1 when out of memory. */
static int64_t group_rows(const polynomial *f, const int32_t *rows, int64_t n_rows, int32_t *order,
                          int64_t *group_offsets) {
    enum { WAITING = 1, QUEUED = 2 };
    uint8_t *state = calloc(f->n + 1, 1);
    if (!state) return -1;
    for (int64_t i = 0; i < n_rows; i++) state[rows[i]] = WAITING;
    int64_t groups = 0, placed = 0;
    group_offsets[0] = 0;
    for (int64_t i = 0; i < n_rows; i++) {
        if (!state[rows[i]]) continue;
        int32_t queue[GROUP_SEARCH] = {rows[i]};
        int queued = 1;
        state[rows[i]] |= QUEUED;
        for (int head = 0; head < queued && placed - group_offsets[groups] < GROUP; head++) {
            int32_t s = queue[head];
            if (state[s] & WAITING) order[placed++] = s;
            state[s] = QUEUED;
            for (int64_t e = f->offsets[s]; e < f->offsets[s + 1] && queued < GROUP_SEARCH; e++) {
                int32_t t = f->columns[e];
                if (!(state[t] & QUEUED)) state[queue[queued++] = t] |= QUEUED;
            }
        }
        for (int j = 0; j < queued; j++) state[queue[j]] &= WAITING;
        group_offsets[++groups] = placed;
    }
    free(state);
    return groups;
}

/* The segments within `degree` steps of a group, nearest first. Place 0 stands for all the others. */
typedef struct ball {
    int32_t *place;    /* by segment; 0 outside the ball */
    int32_t *segments; /* by place */
    int32_t *links;    /* M's columns as places, row after row */
    int64_t *level_ends;
    int64_t size, capacity;
    quad *now, *before; /* GROUP lanes a place */
    uint64_t *keys;
    char own_cache_line[64];
} ball;

static int ball_init(ball *b, const polynomial *f) {
    *b = (ball){.place = calloc(f->n + 1, sizeof(int32_t)),
                .segments = malloc((f->n + 2) * sizeof(int32_t)),
                .links = malloc((f->offsets[f->n] + 1) * sizeof(int32_t)),
                .level_ends = malloc((f->degree + 2) * sizeof(int64_t))};
    return b->place && b->segments && b->links && b->level_ends;
}

static void ball_free(ball *b) {
    free(b->place), free(b->segments), free(b->links), free(b->level_ends), free(b->now), free(b->keys);
}

static int ball_grow(ball *b, const polynomial *f, const int32_t *sources, int count) {
    int64_t size = 1, head = 1, links = 0;
    for (int i = 0; i < count; i++) b->place[b->segments[size] = sources[i]] = (int32_t)size, size++;
    for (int level = 0; level <= f->degree; level++) {
        b->level_ends[level] = size;
        for (; head < b->level_ends[level]; head++) {
            int32_t s = b->segments[head];
            for (int64_t e = f->offsets[s]; e < f->offsets[s + 1]; e++) {
                int32_t t = f->columns[e];
                if (level < f->degree && !b->place[t]) b->place[b->segments[size] = t] = (int32_t)size, size++;
                b->links[links++] = b->place[t];
            }
        }
    }
    for (int64_t i = 1; i < size; i++) b->place[b->segments[i]] = 0;
    b->size = size;
    if (size > b->capacity) {
        free(b->now), free(b->keys);
        b->capacity = size + size / 2;
        b->now = aligned_alloc(64, 2 * b->capacity * GROUP * sizeof(double));
        b->keys = malloc(2 * b->capacity * sizeof(uint64_t));
        if (!b->now || !b->keys) return b->capacity = 0;
    }
    b->before = b->now + size * GROUP_QUADS;
    memset(b->now, 0, 2 * size * GROUP * sizeof(double));
    return 1;
}

/* Clenshaw's recurrence. Each step reaches one level further. Returns the rows, GROUP lanes a place. */
ALWAYS_INLINE double *clenshaw(const ball *b, const polynomial *f, int count) {
    quad *now = b->now, *next = b->before;
    for (int k = f->degree; k >= 0; k--) {
        const int32_t *link = b->links;
        double twice = k ? 2 : 1;
        for (int64_t i = 1; i < b->level_ends[f->degree - k]; i++) {
            quad sum[GROUP_QUADS] = {{0}};
            for (int64_t e = f->offsets[b->segments[i]]; e < f->offsets[b->segments[i] + 1]; e++, link++) {
                const quad *neighbor = now + (int64_t)*link * GROUP_QUADS;
                FOR_QUADS(q, GROUP_QUADS) sum[q] += f->values[e] * neighbor[q];
            }
            FOR_QUADS(q, GROUP_QUADS) next[i * GROUP_QUADS + q] = twice * sum[q] - next[i * GROUP_QUADS + q];
        }
        for (int lane = 0; lane < count; lane++) ((double *)next)[(lane + 1) * GROUP + lane] += f->coefficients[k];
        quad *done = next;
        next = now, now = done;
    }
    return (double *)now;
}

/* Sorts keys by their upper halves, which are below `limit`. Returns whichever buffer holds the result. */
static uint64_t *sort_by_segment(uint64_t *keys, uint64_t *spare, int64_t count, int64_t limit) {
    for (int shift = 32; shift < 64 && (limit - 1) >> (shift - 32); shift += 8) {
        int64_t starts[257] = {0};
        for (int64_t i = 0; i < count; i++) starts[((keys[i] >> shift) & 255) + 1]++;
        for (int digit = 0; digit < 256; digit++) starts[digit + 1] += starts[digit];
        for (int64_t i = 0; i < count; i++) spare[starts[(keys[i] >> shift) & 255]++] = keys[i];
        uint64_t *sorted = spare;
        spare = keys, keys = sorted;
    }
    return keys;
}

/* Raises the divisor until the entries up to slack/divisor add up to at most `slack` in every row. */
ALWAYS_INLINE int64_t safe_divisor(const double *rows, int64_t size, double slack, int64_t divisor) {
    for (; divisor < size; divisor *= 3) {
        double sums[GROUP] = {0}, worst = 0, cutoff = slack / (double)divisor;
        for (int64_t i = 1; i < size; i++)
#pragma omp simd
            for (int lane = 0; lane < GROUP; lane++) {
                double entry = fabs(rows[i * GROUP + lane]);
                sums[lane] += entry > cutoff ? 0 : entry;
            }
        for (int lane = 0; lane < GROUP; lane++) worst = sums[lane] > worst ? sums[lane] : worst;
        if (worst <= slack) break;
    }
    return divisor;
}

ALWAYS_INLINE int evaluate_group(worker *self, polynomial *f, int64_t group) {
    int64_t known = __atomic_load_n(&f->divisor, __ATOMIC_RELAXED);
    if (f->group_divisors[group] == known) return 1;
    const int32_t *sources = f->order + f->group_offsets[group];
    int count = (int)(f->group_offsets[group + 1] - f->group_offsets[group]);
    ball *b = &f->balls[self->number];
    if ((!b->place && !ball_init(b, f)) || !ball_grow(b, f, sources, count)) return stop(self, OUT_OF_MEMORY);
    const double *rows = clenshaw(b, f, count);
    int64_t divisor = f->group_divisors[group] = safe_divisor(rows, b->size, f->slack, known), kept = 0;
    while (known < divisor) /* a failed exchange reads it again */
        if (__atomic_compare_exchange_n(&f->divisor, &known, divisor, 0, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) break;
    double cutoff = f->slack / (double)divisor;
    for (int64_t i = 1; i < b->size; i++) {
        int64_t large = 0;
#pragma omp simd reduction(| : large)
        for (int lane = 0; lane < GROUP; lane++) large |= fabs(rows[i * GROUP + lane]) > cutoff;
        b->keys[kept] = (uint64_t)b->segments[i] << 32 | (uint64_t)i;
        kept += large && (!f->wanted || f->wanted[b->segments[i]]);
    }
    const uint64_t *keys = sort_by_segment(b->keys, b->keys + b->capacity, kept, f->n);
    row_writer *own = ragged_reserve(self, f->out, kept * count);
    if (!own) return 0;
    for (int lane = 0; lane < count; lane++) {
        int32_t *columns = own->columns, length = 0;
        double *values = own->values;
        for (int64_t j = 0; j < kept; j++) {
            double value = rows[(keys[j] & UINT32_MAX) * GROUP + lane];
            columns[length] = (int32_t)(keys[j] >> 32), values[length] = value;
            length += fabs(value) > cutoff;
        }
        ragged_claim(f->out, own, sources[lane], length);
    }
    return 1;
}

static void group_portable(worker *self, void *f, int64_t group) { evaluate_group(self, f, group); }
TARGET_AVX2 static void group_avx2(worker *self, void *f, int64_t group) { evaluate_group(self, f, group); }

/* Puts these rows of the polynomial into `f->out`. */
static void evaluate_rows(task_pool *pool, polynomial *f, const int32_t *rows, int64_t n_rows) {
    f->balls = calloc(pool->threads, sizeof(ball));
    f->group_divisors = calloc(n_rows + 1, sizeof(int64_t)), f->divisor = 40;
    int64_t groups = f->balls && f->group_divisors ? group_rows(f, rows, n_rows, f->order, f->group_offsets) : -1;
    if (groups < 0) pool->status = OUT_OF_MEMORY;
    /* The second pass does again the groups that came before the divisor's last rise. */
    for (int pass = 0; pass < 2; pass++) run_tasks(pool, pool->vector ? group_avx2 : group_portable, f, groups);
    for (int t = 0; f->balls && t < pool->threads; t++) ball_free(&f->balls[t]);
    free(f->balls), free(f->group_divisors);
}

#endif
