/* A trip's covariance sum straight from the rows of Σ. It suits any trip and any Σ. */
#ifndef ETAFAST_ROW_SUMS_H
#define ETAFAST_ROW_SUMS_H

#include "common/trip_view.h"
#include "covariance/row_table.h"

/* One trip's visits. Each array has an entry for every segment and one to spare. */
typedef struct {
    double *visits;    /* by segment; zero between trips */
    int32_t *distinct; /* the `count` segments visited */
    int32_t *upper;    /* 1 + where in a row the entries on and past the diagonal begin, once known */
    int64_t count;
} visit_list;

/* An empty list in the thread's scratch. Returns 0 when out of memory. */
static inline int open_visits(worker *self, visit_list *own, int64_t n) {
    double *memory = thread_scratch(self, 16 * (n + 1));
    if (memory) *own = (visit_list){memory, (int32_t *)(memory + n + 1), (int32_t *)(memory + n + 1) + n + 1, 0};
    return memory != NULL;
}

ALWAYS_INLINE void add_visit(visit_list *own, int32_t s) {
    own->distinct[own->count] = s;
    own->count += own->visits[s]++ == 0;
}

/* The first of `count` rising columns that is at least `column`. */
static inline int64_t column_place(const int32_t *columns, int64_t count, int32_t column) {
    int64_t low = 0;
    for (; count > 1; count -= count / 2) low += columns[low + count / 2 - 1] < column ? count / 2 : 0;
    return low + (count == 1 && columns[low] < column);
}

/* For s = distinct[i]: σ_ss times its visits, and twice σ_st times the visits of each t before it in the list. */
static inline double sum_by_lookup(const row_table *table, const visit_list *own, int64_t i) {
    int64_t start = table->offsets[own->distinct[i]], count = table->offsets[own->distinct[i] + 1] - start;
    double sum = 0, term = 0;
    for (int64_t j = 0; j <= i; j++) {
        int32_t t = own->distinct[j];
        int64_t place = count == table->n ? t : column_place(table->columns + start, count, t);
        int present = count == table->n || (place < count && table->columns[start + place] == t);
        sum += 2 * term;
        term = present ? table->values[start + place] * own->visits[t] : 0;
    }
    return sum + term;
}

static inline int64_t upper_start(const row_table *table, const visit_list *own, int32_t s) {
    int64_t start = table->offsets[s];
    if (!own->upper[s]) own->upper[s] = 1 + column_place(table->columns + start, table->offsets[s + 1] - start, s);
    return start + own->upper[s] - 1;
}

/* The same for the segments t with a higher id than s, by a scan of that half of the row. */
static inline double sum_by_scan(const row_table *table, const visit_list *own, int32_t s) {
    const int32_t *columns = table->columns;
    const double *values = table->values, *visits = own->visits;
    int64_t e = upper_start(table, own, s), end = table->offsets[s + 1];
    double diagonal = e < end && columns[e] == s ? values[e++] * visits[s] : 0, sums[4] = {0};
    for (; e + 4 <= end; e += 4)
        for (int j = 0; j < 4; j++) sums[j] += values[e + j] * visits[columns[e + j]];
    for (; e < end; e++) sums[0] += values[e] * visits[columns[e]];
    return diagonal + 2 * (sums[0] + sums[1] + sums[2] + sums[3]);
}

static inline void prefetch_upper(const row_table *table, const visit_list *own, int32_t s) {
    int64_t start = upper_start(table, own, s), end = MIN(table->offsets[s + 1], start + 64);
    for (int64_t e = start; e < end; e += 16)
        prefetch(table->columns, e * 4), prefetch(table->values, e * 8), prefetch(table->values, e * 8 + 64);
}

/* Rows this many times longer than the trip are searched, not scanned. */
enum { LOOKUP_COST = 32 };

/* The sum over the visits listed. It empties the list. */
static double sum_from_rows(worker *self, const row_table *table, visit_list *own) {
    int64_t count = own->count, entries = 0;
    for (int64_t i = 0; i < count; i++)
        entries += table->offsets[own->distinct[i] + 1] - table->offsets[own->distinct[i]];
    int64_t row_length = entries / MAX(count, 1);
    int lookup = !table->columns || row_length == table->n || row_length > LOOKUP_COST * count;
    double total = 0;
    for (int64_t i = 0; i < count && proceed(self, lookup ? i : row_length); i++) {
        int32_t s = own->distinct[i];
        if (!lookup && i + 2 < count) prefetch_upper(table, own, own->distinct[i + 2]);
        total += own->visits[s] * (lookup ? sum_by_lookup(table, own, i) : sum_by_scan(table, own, s));
    }
    for (int64_t i = 0; i < count; i++) own->visits[own->distinct[i]] = 0;
    own->count = 0;
    return total;
}

#endif
