/* The covariance sums of a block of trips, from their runs and the chains' tables.

   Most pairs of a trip's runs are too far apart to share an entry of Σ, and the signatures dismiss those eight
   at a time. The others are cut down to the box in which their chains share entries. That leaves the few places
   around one junction, which many different trips have in common, so a small cache holds the latest sums. */
#ifndef ETAFAST_RUN_SUMS_H
#define ETAFAST_RUN_SUMS_H

#include "counting/chain_sums.h"
#include "counting/run_reader.h"

/* The key is the number of a pair of chains, and then a box. A free slot has 0. */
typedef struct {
    uint64_t key;
    double sum;
} cached_sum;

/* Pairs wait in a queue and take each step together, so that their cache misses overlap. */
enum { QUEUE = 256, MOST_RUNS = 512 /* in a trip that is summed from its runs */ };

typedef struct {
    const chain_table *tables;
    cached_sum *cache;
    int cache_bits;
    const uint32_t *codes;                 /* of the block's runs */
    double *sums;                          /* of its trips */
    uint32_t owners[BLOCK_TRAVERSALS + 1]; /* each run's trip */
    uint16_t sides[BLOCK_TRAVERSALS];      /* each run as one side of a box */
    /* A pair is the run whose table may have the entries << 16 | the other run. */
    uint32_t pairs[QUEUE + MOST_RUNS * 8 + PACK_SLACK];
} block_sums;

ALWAYS_INLINE const chain_table *table_of(const block_sums *block, uint32_t run) {
    return &block->tables[block->codes[run] >> PLACE_BITS];
}

/* Adds at most QUEUE pairs to their trips' sums, in their order, whatever the cache holds. */
ALWAYS_INLINE void add_pairs(const block_sums *block, const uint32_t *pairs, size_t count) {
    const neighbor *joins[QUEUE];
    cached_sum *slots[QUEUE], *cache = block->cache;
    uint64_t keys[QUEUE];
    uint32_t numbers[QUEUE], joined[QUEUE], misses[QUEUE];
    double sums[QUEUE];
    size_t n_joined = 0, n_misses = 0;
    int shift = 64 - block->cache_bits;
    for (size_t i = 0; i < count; i++) {
        const chain_table *own = table_of(block, pairs[i] >> 16);
        uint32_t place = first_neighbor(own, block->codes[pairs[i] & 0xFFFF] >> PLACE_BITS);
        prefetch(joins[i] = own->neighbors + place, 0);
        numbers[i] = own->first_number + place;
    }
    for (size_t i = 0; i < count; i++) {
        uint32_t pair = pairs[i], other = block->codes[pair & 0xFFFF] >> PLACE_BITS, number = numbers[i];
        const neighbor *join = joins[i];
        while (UNLIKELY((join->chain != other ? join->next : 0) != 0)) {
            const chain_table *own = table_of(block, pair >> 16);
            number = own->first_number + join->next, join = own->neighbors + join->next;
        }
        uint32_t box = box_overlap(join->box, block->sides[pair >> 16] | (uint32_t)block->sides[pair & 0xFFFF] << 16);
        keys[n_joined] = (uint64_t)number << 32 | box, joined[n_joined] = pair, joins[n_joined] = join;
        n_joined += (join->chain == other) & !box_is_empty(box);
    }
    for (size_t i = 0; i < n_joined; i++) prefetch(slots[i] = &cache[keys[i] * 0x9E3779B97F4A7C15u >> shift], 0);
    for (size_t i = 0; i < n_joined; i++) {
        sums[i] = slots[i]->sum;
        misses[n_misses] = i, n_misses += slots[i]->key != keys[i];
    }
    for (size_t m = 0; m < n_misses; m++) {
        const neighbor *join = joins[misses[m]];
        const link_entry *links = links_of(table_of(block, joined[misses[m]] >> 16)) + join[-1].end;
        for (size_t line = 0; line < 4; line++) prefetch(links, MIN(line * CACHE_LINE, (join->end - join[-1].end) * sizeof *links));
    }
    for (size_t m = 0; m < n_misses; m++) {
        size_t i = misses[m];
        const neighbor *join = joins[i];
        const chain_table *own = table_of(block, joined[i] >> 16);
        /* Two runs on one chain are paired both ways round. Others are paired once, and count twice. */
        double ways = own == &block->tables[join->chain] ? 1 : 2;
        sums[i] = ways * sum_links(links_of(own) + join[-1].end, join->end - join[-1].end, (uint32_t)keys[i]);
        *slots[i] = (cached_sum){keys[i], sums[i]};
    }
    for (size_t i = 0; i < n_joined; i++) block->sums[block->owners[joined[i] >> 16]] += sums[i];
}

/* Lists the pairs that the signatures let through, between the runs from `begin` to `end` and the eight of
   them from `others` on. Returns their number. */
typedef size_t pairing_function(const block_sums *, uint32_t begin, uint32_t end, uint32_t others, uint32_t *pairs);

ALWAYS_INLINE size_t pair_portable(const block_sums *block, uint32_t begin, uint32_t end, uint32_t others, uint32_t *pairs) {
    size_t count = 0;
    for (uint32_t run = begin; run < end; run++) {
        uint32_t chain = block->codes[run] >> PLACE_BITS;
        for (uint32_t other = others; other < MIN(others + 8, end); other++) {
            uint32_t partner = block->codes[other] >> PLACE_BITS;
            pairs[count] = run << 16 | other;
            count += may_join(&block->tables[chain], partner) & (partner <= chain) & (other != run);
        }
    }
    return count;
}

#if HAS_X86
TARGET_AVX2 ALWAYS_INLINE size_t pair_avx2(const block_sums *block, uint32_t begin, uint32_t end, uint32_t others,
                                           uint32_t *pairs) {
    const uint32_t *codes = block->codes;
    const chain_table *tables = block->tables;
    __m256i partners = _mm256_srli_epi32(load_eight(codes + others), PLACE_BITS);
    __m256i words = _mm256_srli_epi32(partners, 5), shifts = _mm256_andnot_si256(partners, _mm256_set1_epi32(31));
    __m256i lanes = _mm256_add_epi32(_mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7), _mm256_set1_epi32(others));
    __m256i past = _mm256_cmpgt_epi32(lanes, _mm256_set1_epi32(end - 1)), itself = _mm256_slli_epi32(lanes, 16);
    __m256i runs = _mm256_set1_epi32(begin << 16);
    partners |= _mm256_srli_epi32(past, 1); /* higher than any chain */
    size_t count = 0;
    for (uint32_t run = begin; run < end; run++, runs = _mm256_add_epi32(runs, _mm256_set1_epi32(1 << 16))) {
        uint32_t chain = codes[run] >> PLACE_BITS;
        __m256i set = _mm256_sllv_epi32(_mm256_permutevar8x32_epi32(load_eight(tables[chain].signature), words), shifts);
        __m256i barred = _mm256_cmpgt_epi32(partners, _mm256_set1_epi32(chain)) | _mm256_cmpeq_epi32(itself, runs);
        count += left_pack(pairs + count, runs | lanes, sign_bits(_mm256_andnot_si256(barred, set)));
    }
    return count;
}
#endif

/* Adds to the zeroed sums of the block's trips, but for those of more than MOST_RUNS runs. */
ALWAYS_INLINE void sum_runs_by(pairing_function *pair, block_sums *block, const run_reader *reader) {
    size_t n_runs = reader->n_runs, queued = 0;
    if (n_runs > BLOCK_TRAVERSALS) return;
    const uint32_t *codes = block->codes = reader->codes;
    const uint8_t *lengths = reader->lengths;
    const double *within[QUEUE];
    label_runs(reader, 0, block->owners);
    for (size_t r = 0; r < n_runs; r++) prefetch(table_of(block, r), 0);
    for (size_t done = 0; done < n_runs; done += QUEUE) {
        size_t count = MIN(QUEUE, n_runs - done);
        for (size_t i = 0, r = done; i < count; i++, r++) {
            uint32_t first = place_of(codes[r], PLACE_BITS), last = first + lengths[r] - 1;
            block->sides[r] = box_side(first, last);
            prefetch(within[i] = table_of(block, r)->within + last * (last + 1) / 2 + first, 0);
        }
        for (size_t i = 0; i < count; i++) block->sums[block->owners[done + i]] += *within[i];
    }
    for (size_t t = 0; t < reader->n_trips; t++) {
        uint32_t begin = reader->firsts[t], end = reader->firsts[t + 1];
        for (uint32_t others = begin; others < end && end - begin <= MOST_RUNS; others += 8) {
            size_t done = 0;
            queued += pair(block, begin, end, others, block->pairs + queued);
            for (; queued - done >= QUEUE; done += QUEUE) add_pairs(block, block->pairs + done, QUEUE);
            if (done) memmove(block->pairs, block->pairs + done, (queued -= done) * sizeof *block->pairs);
        }
    }
    add_pairs(block, block->pairs, queued);
}

#if HAS_X86
TARGET_AVX2 static void sum_runs_avx2(block_sums *block, const run_reader *reader) { sum_runs_by(pair_avx2, block, reader); }
#endif

static void sum_runs(block_sums *block, const run_reader *reader) {
#if HAS_X86
    if (reader->worker->pool->vector) return sum_runs_avx2(block, reader);
#endif
    sum_runs_by(pair_portable, block, reader);
}

#endif
