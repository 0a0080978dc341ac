/* Questions about a few segments, answered from the runs on their chains. */
#ifndef ETAFAST_INDEX_QUERIES_H
#define ETAFAST_INDEX_QUERIES_H

#include "counting/trip_index.h"

/* The segments asked about that lie on one chain. The distinct segments of a question are its items, which
   are numbered group after group, and along the chain within a group. */
typedef struct {
    int64_t chain;
    int64_t mention;              /* where the question first names one of them */
    int64_t key;                  /* of its first segment, among the sorted keys */
    uint32_t first_item;
    uint8_t low, high;            /* the first and last of their places */
    uint8_t below[MAX_CHAIN + 1]; /* how many of them lie before each place */
} chain_group;

typedef struct {
    chain_group *groups; /* in the order of the question, so that trips along a route use consecutive items */
    int64_t n_groups, n_items;
    uint32_t *items;     /* for each segment asked about; n_items for one that the index does not know */
} question;

static int compare_keys(const void *a, const void *b) {
    return (*(const uint64_t *)a > *(const uint64_t *)b) - (*(const uint64_t *)a < *(const uint64_t *)b);
}

static int compare_mentions(const void *a, const void *b) {
    return compare_keys(&((const chain_group *)a)->mention, &((const chain_group *)b)->mention);
}

/* A key is a segment's code, and then its place in the question. */
static void group_keys(question *asked, const uint64_t *keys, int64_t count, int bits) {
    for (int64_t k = 0; k < count; k++) {
        int64_t chain = keys[k] >> 32 >> bits, mention = (uint32_t)keys[k];
        if (k == 0 || asked->groups[asked->n_groups - 1].chain != chain)
            asked->groups[asked->n_groups++] = (chain_group){chain, mention, k, .low = place_of(keys[k] >> 32, bits)};
        chain_group *group = &asked->groups[asked->n_groups - 1];
        group->mention = MIN(group->mention, mention), group->high = place_of(keys[k] >> 32, bits);
    }
    qsort(asked->groups, asked->n_groups, sizeof *asked->groups, compare_mentions);
    for (chain_group *group = asked->groups; group < asked->groups + asked->n_groups; group++) {
        int place = 0, size = 0;
        group->first_item = asked->n_items;
        for (int64_t k = group->key; k < count && (int64_t)(keys[k] >> 32 >> bits) == group->chain; k++) {
            int own = place_of(keys[k] >> 32, bits);
            if (place <= own) memset(group->below + place, size++, own + 1 - place), place = own + 1;
            asked->items[(uint32_t)keys[k]] = group->first_item + size - 1;
        }
        memset(group->below + place, size, MAX_CHAIN + 1 - place);
        asked->n_items += size;
    }
}

/* Takes fewer than 2³² ids, of which those from `n_segments` up are unknown. Returns 0 when out of memory. */
static int open_question(question *asked, const chain_set *chains, int64_t n_segments, const int64_t *ids,
                         int64_t count) {
    uint64_t *keys = malloc((count + 1) * sizeof *keys);
    *asked = (question){malloc((MIN(count, chains->count) + 1) * sizeof(chain_group)), 0, 0, malloc((count + 1) * 4)};
    int opened = keys && asked->groups && asked->items;
    int64_t known = 0;
    for (int64_t i = 0; opened && i < count; i++) {
        uint64_t id = id_at(ids, 1, i);
        asked->items[i] = UINT32_MAX;
        if (id < (uint64_t)n_segments) keys[known++] = (chains->codes ? chains->codes[id] : id) << 32 | i;
    }
    if (opened) qsort(keys, known, sizeof *keys, compare_keys), group_keys(asked, keys, known, place_bits(chains));
    for (int64_t i = 0; opened && i < count; i++) asked->items[i] = MIN(asked->items[i], asked->n_items);
    free(keys);
    return opened;
}

static void close_question(question *asked) { free(asked->groups), free(asked->items); }

/* ---- The trips that use all the segments ---- */

/* Whether the trip of entry *r covers all the group's segments, perhaps in several runs. Moves *r past that trip. */
static inline int covers(const chain_group *group, entry_list runs, int64_t *r) {
    int64_t from = *r, to = from + 1;
    uint32_t entry = runs.entries[from];
    while (to < runs.count && entry_trip(runs.entries[to]) == entry_trip(entry)) to++;
    *r = to;
    if (to == from + 1) return (entry_first(entry) <= group->low) & (entry_last(entry) >= group->high);
    uint8_t seen[MAX_CHAIN] = {0};
    for (; from < to; from++) {
        int begin = group->below[entry_first(runs.entries[from])],
            end = group->below[entry_last(runs.entries[from]) + 1];
        memset(seen + begin, 1, end - begin);
    }
    return !memchr(seen, 0, group->below[MAX_CHAIN]);
}

/* The first entry from r on whose trip is at least this one: strides that double, then a bisection. */
static inline int64_t seek_trip(entry_list runs, int64_t r, int64_t trip) {
    int64_t stride = 1;
    for (; r + stride <= runs.count && entry_trip(runs.entries[r + stride - 1]) < trip; stride *= 2) r += stride;
    while (stride /= 2) r += r + stride <= runs.count && entry_trip(runs.entries[r + stride - 1]) < trip ? stride : 0;
    return r;
}

/* The group whose chain has the fewest runs, and their number. The question has at least one group. */
static const chain_group *rarest_group(const run_index *index, const question *asked, int64_t *fewest) {
    const chain_group *rarest = NULL;
    for (const chain_group *group = asked->groups; group < asked->groups + asked->n_groups; group++) {
        int64_t count = 0;
        for (int64_t shard = 0; shard < index->n_shards; shard++) count += entries_on(index, shard, group->chain).count;
        if (!rarest || count < *fewest) rarest = group, *fewest = count;
    }
    return rarest;
}

/* Lists the trips in rising order, and returns their number, which is at most that of the rarest group's runs. */
static int64_t find_covering(const run_index *index, const question *asked, const chain_group *rarest, int64_t *trips) {
    int64_t total = 0;
    for (int64_t shard = 0; shard < index->n_shards; shard++) {
        int64_t *own = trips + total, count = 0;
        entry_list runs = entries_on(index, shard, rarest->chain);
        for (int64_t r = 0; r < runs.count;) {
            own[count] = entry_trip(runs.entries[r]);
            count += covers(rarest, runs, &r);
        }
        for (const chain_group *group = asked->groups; count && group < asked->groups + asked->n_groups; group++) {
            if (group == rarest) continue;
            int64_t kept = 0;
            runs = entries_on(index, shard, group->chain);
            for (int64_t i = 0, r = 0; i < count && (r = seek_trip(runs, r, own[i])) < runs.count; i++)
                if (entry_trip(runs.entries[r]) == own[i] && covers(group, runs, &r)) own[kept++] = own[i];
            count = kept;
        }
        for (int64_t i = 0; i < count; i++) own[i] += index->first_trips[shard];
        total += count;
    }
    return total;
}

#endif
