/* Four doubles that the compiler maps to the target's vector registers. A kernel works on several
   independent problems at once, one in each lane. */
#ifndef ETAFAST_LANES_H
#define ETAFAST_LANES_H

#include "common/platform.h"

typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));

#define FOR_QUADS(q, count) _Pragma("GCC unroll 4") for (int q = 0; q < (count); q++)

#endif
