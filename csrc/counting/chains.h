/* Segments strung into chains, each followed by its usual successor. A trip is then a few runs: stretches
   of one chain. Work done once a run replaces work done once a traversal, whatever the ids are. */
#ifndef ETAFAST_CHAINS_H
#define ETAFAST_CHAINS_H

#include "common/trip_view.h"

/* A segment's code is chain << PLACE_BITS | place. Places stop short of the next chain's codes, so
   consecutive codes always lie on one chain. */
enum { PLACE_BITS = 8, MAX_CHAIN = 128, MAX_CHAINS = (1 << (32 - PLACE_BITS)) - 1 };

#define NO_CODE UINT32_MAX

enum { CHAIN_MARGIN = 64 }; /* the entries of `members` that may be read past the last chain */

/* Chains that are driven more have lower numbers. Without `codes`, each segment is a chain of its own, and its id is
   both its code and its chain's number. */
typedef struct {
    int64_t count;
    const uint32_t *codes;  /* by segment */
    const int32_t *members; /* chain c is members[starts[c]:starts[c + 1]] */
    const uint32_t *starts;
    double mean_run;
} chain_set;

static inline int place_bits(const chain_set *chains) { return chains->codes ? PLACE_BITS : 0; }

ALWAYS_INLINE uint32_t place_of(uint32_t code, int bits) { return code & ((1u << bits) - 1); }

static inline int chain_length(const chain_set *chains, int64_t chain) {
    return chains->codes ? chains->starts[chain + 1] - chains->starts[chain] : 1;
}

static inline int32_t member(const chain_set *chains, int64_t chain, int place) {
    return chains->codes ? chains->members[chains->starts[chain] + place] : (int32_t)chain;
}

/* A segment's rank: where it lies in `members`. */
ALWAYS_INLINE size_t rank_of(const chain_set *chains, uint32_t code) {
    return chains->starts[code >> PLACE_BITS] + place_of(code, PLACE_BITS);
}

#endif
