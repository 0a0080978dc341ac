/* The covariance sums of a block of trips, from their runs and the chains' tables.

   Most pairs of a trip's runs are too far apart to share an entry of Σ, and the signatures dismiss those eight
   at a time. The others are cut down to the box in which their chains share entries, and summed from its table. */
#ifndef ETAFAST_RUN_SUMS_H
#define ETAFAST_RUN_SUMS_H

#include "counting/chain_table.h"
#include "counting/run_reader.h"

enum { MOST_RUNS = 512 /* in a trip that is summed from its runs */, QUEUE = 2048, RUNS_AHEAD = 48 };

/* Pairs take three steps, a group at a time. Each step fetches what the next needs, and runs DELAY groups before
   it, so that the wait for memory is spent on other work. */
enum { GROUP = 16, DELAY = 3, GROUPS_UNDER_WAY = 8 };

typedef struct {
    const double *cells[GROUP];
    const neighbor *neighbors[GROUP];
    uint32_t others[GROUP], wanted[GROUP], corners[4][GROUP];
} pair_group;

typedef struct {
    const listed_entry *list;
    uint32_t box;
    uint16_t count, run;
} list_query;

typedef struct {
    const chain_table *tables;
    uint32_t chains[BLOCK_TRAVERSALS + RUNS_AHEAD]; /* of the block's runs */
    uint32_t own_cells[BLOCK_TRAVERSALS];           /* with the sum over each */
    uint16_t sides[BLOCK_TRAVERSALS];               /* each as one side of a box */
    double sums[BLOCK_TRAVERSALS];                  /* over the pairs that belong to each */
    /* A pair is the run whose table may have the entries << 16 | the other run. */
    uint32_t pairs[QUEUE + MOST_RUNS * 8 + GROUP];
    list_query lists[QUEUE + MOST_RUNS * 8 + 1];
    size_t n_lists;
} block_sums;

ALWAYS_INLINE void find_neighbors(const block_sums *block, const uint32_t *pairs, pair_group *group) {
    for (size_t i = 0; i < GROUP; i++) {
        uint32_t run = pairs[i] >> 16, other = pairs[i] & 0xFFFF;
        const chain_table *own = &block->tables[block->chains[run]];
        prefetch(group->neighbors[i] = first_neighbor(own, group->others[i] = block->chains[other]), 0);
        group->cells[i] = own->cells, group->wanted[i] = block->sides[run] | (uint32_t)block->sides[other] << 16;
    }
}

/* A corner that lies before the box's first row or column is the zero cell. Lists are left for later. */
ALWAYS_INLINE void find_corners(block_sums *block, const uint32_t *pairs, size_t count, pair_group *restrict group) {
    uint32_t chains[GROUP], boxes[GROUP], starts[GROUP];
    for (size_t i = 0; i < GROUP; i++) {
        const neighbor *near = group->neighbors[i];
        uint32_t other = group->others[i];
        while (UNLIKELY(((int32_t)near->next & -(near->chain != other)) != 0)) near += near->next;
        chains[i] = near->chain, boxes[i] = near->box, starts[i] = near->start;
        if (UNLIKELY(near->listed)) {
            list_query query = {(const listed_entry *)(group->cells[i] + near->start),
                                box_overlap(near->box, group->wanted[i]), near->listed, pairs[i] >> 16};
            for (int line = 0; line < 8; line++)
                prefetch(query.list, (query.count * sizeof *query.list - 1) * line / 7);
            block->lists[block->n_lists] = query;
            block->n_lists += (near->chain == other) & (i < count) & !box_is_empty(query.box);
            boxes[i] = EMPTY_BOX;
        }
    }
#pragma omp simd
    for (size_t i = 0; i < GROUP; i++) {
        uint32_t box = boxes[i], part = box_overlap(box, group->wanted[i]);
        int width = box_width(box), above = first_row(part) - first_row(box),
            before = first_column(part) - first_column(box);
        uint32_t top = starts[i] + (above - 1) * width - 1, bottom = top + box_height(part) * width,
                 after = before + box_width(part);
        uint32_t any = -(!box_is_empty(part) & (chains[i] == group->others[i]));
        uint32_t upper = any & -(above > 0), left = any & -(before > 0);
        group->corners[0][i] = (bottom + after) & any, group->corners[1][i] = (top + after) & upper;
        group->corners[2][i] = (bottom + before) & left, group->corners[3][i] = (top + before) & upper & left;
    }
    for (size_t i = 0; i < GROUP; i++)
        for (int corner = 0; corner < 3; corner++) __builtin_prefetch(group->cells[i] + group->corners[corner][i]);
}

ALWAYS_INLINE void add_corners(block_sums *block, const uint32_t *pairs, size_t count, const pair_group *group) {
    for (size_t i = 0; i < MIN(count, GROUP); i++) {
        const double *cells = group->cells[i];
        block->sums[pairs[i] >> 16] += (cells[group->corners[0][i]] - cells[group->corners[1][i]]) -
                                       (cells[group->corners[2][i]] - cells[group->corners[3][i]]);
    }
}

/* Adds the queued pairs to their runs' sums. */
ALWAYS_INLINE void add_pairs(block_sums *block, size_t count) {
    pair_group groups[GROUPS_UNDER_WAY];
    uint32_t *pairs = block->pairs;
    size_t n_groups = (count + GROUP - 1) / GROUP;
    for (size_t i = count; i < n_groups * GROUP; i++) pairs[i] = pairs[0];
    for (size_t step = 0, g; step < n_groups + 2 * DELAY; step++) {
        if ((g = step) < n_groups) find_neighbors(block, pairs + g * GROUP, &groups[g % GROUPS_UNDER_WAY]);
        if ((g -= DELAY) < n_groups)
            find_corners(block, pairs + g * GROUP, count - g * GROUP, &groups[g % GROUPS_UNDER_WAY]);
        if ((g -= DELAY) < n_groups)
            add_corners(block, pairs + g * GROUP, count - g * GROUP, &groups[g % GROUPS_UNDER_WAY]);
    }
    for (const list_query *query = block->lists; query < block->lists + block->n_lists; query++)
        block->sums[query->run] += sum_list(query->list, query->count, query->box);
    block->n_lists = 0;
}

/* Returns the run's table, and fetches what it and a later run will need. */
ALWAYS_INLINE const chain_table *visit_run(const block_sums *block, size_t run) {
    const chain_table *own = &block->tables[block->chains[run]];
    __builtin_prefetch(&block->tables[block->chains[run + RUNS_AHEAD]]),
        __builtin_prefetch(own->cells + block->own_cells[run]);
    return own;
}

/* Lists the pairs that the signatures let through, between the runs from `begin` to `end` and the eight of
   them from `others` on. A pair belongs to the run on the higher chain, or else to the later. Returns their number. */
typedef size_t pairing_function(const block_sums *, size_t begin, size_t end, size_t others, uint32_t *pairs);

ALWAYS_INLINE size_t pair_portable(const block_sums *block, size_t begin, size_t end, size_t others, uint32_t *pairs) {
    size_t count = 0;
    for (size_t run = begin; run < end; run++) {
        const chain_table *own = visit_run(block, run);
        for (size_t other = others; other < MIN(others + 8, end); other++) {
            pairs[count] = run << 16 | other;
            count +=
                may_join(own, block->chains[other]) & (block->chains[other] + (other >= run) <= block->chains[run]);
        }
    }
    return count;
}

#if HAS_X86
TARGET_AVX2
ALWAYS_INLINE size_t pair_avx2(const block_sums *block, size_t begin, size_t end, size_t others, uint32_t *pairs) {
    __m256i partners = load_eight(block->chains + others);
    __m256i words = _mm256_srli_epi32(partners, 5), shifts = _mm256_andnot_si256(partners, _mm256_set1_epi32(31));
    __m256i lanes = _mm256_add_epi32(_mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7), _mm256_set1_epi32(others));
    __m256i past = _mm256_cmpgt_epi32(lanes, _mm256_set1_epi32(end - 1)), places = _mm256_slli_epi32(lanes, 16);
    __m256i runs = _mm256_set1_epi32(begin << 16);
    partners |= _mm256_srli_epi32(past, 1); /* higher than any chain */
    size_t count = 0;
    for (size_t run = begin; run < end; run++, runs = _mm256_add_epi32(runs, _mm256_set1_epi32(1 << 16))) {
        __m256i set =
            _mm256_sllv_epi32(_mm256_permutevar8x32_epi32(load_eight(visit_run(block, run)->signature), words), shifts);
        __m256i lowered =
            _mm256_add_epi32(partners, _mm256_cmpgt_epi32(runs, places)); /* by one, where it is the earlier */
        count += left_pack(pairs + count, runs | lanes,
                           sign_bits(set & _mm256_sub_epi32(lowered, _mm256_set1_epi32(block->chains[run]))));
    }
    return count;
}
#endif

/* Sets the sums of the block's trips, but for those of more than MOST_RUNS runs. */
ALWAYS_INLINE void sum_runs_by(pairing_function *pair, block_sums *restrict block, const run_reader *reader,
                               double *sums) {
    size_t n_runs = reader->n_runs, queued = 0;
    if (n_runs > BLOCK_TRAVERSALS) return;
    const uint32_t *codes = reader->codes;
    const uint8_t *lengths = reader->lengths;
    for (size_t r = 0; r < n_runs; r++) {
        uint32_t first = place_of(codes[r], PLACE_BITS), last = first + lengths[r] - 1;
        block->chains[r] = codes[r] >> PLACE_BITS, block->own_cells[r] = run_cell(first, last);
        block->sides[r] = box_side(first, last), block->sums[r] = 0;
    }
    for (size_t r = 0; r < MIN(RUNS_AHEAD, n_runs); r++) __builtin_prefetch(&block->tables[block->chains[r]]);
    for (size_t t = 0; t < reader->n_trips; t++) {
        size_t begin = reader->firsts[t], end = reader->firsts[t + 1];
        for (size_t others = begin; others < end && end - begin <= MOST_RUNS; others += 8) {
            queued += pair(block, begin, end, others, block->pairs + queued);
            if (queued >= QUEUE) add_pairs(block, queued), queued = 0;
        }
    }
    add_pairs(block, queued);
    /* Σ is symmetric, so each pair counts twice. */
    for (size_t r = 0; r < n_runs; r++)
        block->sums[r] = 2 * block->sums[r] + block->tables[block->chains[r]].cells[block->own_cells[r]];
    for (size_t t = 0; t < reader->n_trips; t++) {
        double sum = 0;
        for (size_t r = reader->firsts[t]; r < reader->firsts[t + 1]; r++) sum += block->sums[r];
        sums[t] = sum;
    }
}

#if HAS_X86
TARGET_AVX2 static void sum_runs_avx2(block_sums *block, const run_reader *reader, double *sums) {
    sum_runs_by(pair_avx2, block, reader, sums);
}
#endif

static void sum_runs(block_sums *block, const run_reader *reader, double *sums) {
#if HAS_X86
    if (reader->worker->pool->vector) return sum_runs_avx2(block, reader, sums);
#endif
    sum_runs_by(pair_portable, block, reader, sums);
}

#endif
