/* Segments strung into chains, each followed by its usual successor. A trip is then a few runs: stretches
   of one chain. Work done once a run replaces work done once a traversal, whatever the ids are. */
#ifndef ETAFAST_CHAINS_H
#define ETAFAST_CHAINS_H

#include "common/trip_view.h"

/* A segment's code is chain << PLACE_BITS | place. Places stop short of the next chain's codes, so
   consecutive codes always lie on one chain. */
enum { PLACE_BITS = 8, MAX_CHAIN = 128, MAX_CHAINS = 1 << (32 - PLACE_BITS) };

enum { CHAIN_MARGIN = 64 }; /* the entries of `members` that may be read past the last chain */

/* Without `codes`, each segment is a chain of its own, numbered by its id. */
typedef struct {
    int64_t count;
    const uint32_t *codes;  /* by segment */
    const int32_t *members; /* chain c is members[starts[c]:starts[c + 1]] */
    const uint32_t *starts;
    double mean_run;
} chain_set;

static inline int place_bits(const chain_set *chains) { return chains->codes ? PLACE_BITS : 0; }

ALWAYS_INLINE int place_of(uint32_t code, int bits) { return code & ((1u << bits) - 1); }

static inline int chain_length(const chain_set *chains, int64_t chain) {
    return chains->codes ? chains->starts[chain + 1] - chains->starts[chain] : 1;
}

static inline int32_t member(const chain_set *chains, int64_t chain, int place) {
    return chains->codes ? chains->members[chains->starts[chain] + place] : (int32_t)chain;
}

/* Where a segment lies in `members`. */
ALWAYS_INLINE size_t rank_of(const chain_set *chains, uint32_t code) {
    return chains->starts[code >> PLACE_BITS] + place_of(code, PLACE_BITS);
}

/* A run as the index holds it, under its chain: a label, then its first and last place. */
ALWAYS_INLINE uint64_t packed_run(int64_t label, int first, int last) {
    return (uint64_t)label << 16 | (uint64_t)(first << 8 | last);
}
ALWAYS_INLINE int64_t run_label(uint64_t run) { return run >> 16; }
ALWAYS_INLINE int run_first(uint64_t run) { return run >> 8 & 255; }
ALWAYS_INLINE int run_last(uint64_t run) { return run & 255; }

/* A run labelled by its position among the traversals, with how far its trip goes on either side, up to a
   reach. A side that has the full reach within one other run holds ON_CHAIN and the rank of its first
   segment instead, so that its ids need not be fetched from memory. */
typedef struct {
    uint64_t run;
    uint32_t before, after;
} placed_run;

#define ON_CHAIN 0x80000000u

#endif
