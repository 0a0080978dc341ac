/* Working memory for kernels: large tables on huge pages, and buffers that grow. */
#ifndef ETAFAST_MEMORY_H
#define ETAFAST_MEMORY_H

#include "common/parallel.h"

#include <sys/mman.h>

enum { CACHE_LINE = 64, HUGE_PAGE = 1 << 21 };

/* As malloc, aligned to a cache line. A large table asks for huge pages, since small ones cost more to
   hand out and to look up than a kernel spends on what they hold. */
static inline void *table_memory(size_t bytes) {
    void *memory;
    if (posix_memalign(&memory, bytes >= HUGE_PAGE ? HUGE_PAGE : CACHE_LINE, bytes + !bytes)) return NULL;
#ifdef MADV_HUGEPAGE
    if (bytes >= HUGE_PAGE) madvise(memory, bytes, MADV_HUGEPAGE);
#endif
    return memory;
}

static inline void *zeroed_table(size_t bytes) {
    void *memory = table_memory(bytes);
    return memory ? memset(memory, 0, bytes) : NULL;
}

/* Starts zeroed, and its owner frees `bytes`. */
typedef struct {
    void *bytes;
    size_t size;
} buffer;

/* At least `size` bytes, whose contents are not kept. Where there are none, it stops the pool and returns NULL. */
static inline void *reserve(worker *self, buffer *own, size_t size) {
    if (own->bytes && size <= own->size) return own->bytes;
    free(own->bytes);
    own->size = size + size / 4;
    if (!(own->bytes = table_memory(own->size))) stop(self, OUT_OF_MEMORY);
    return own->bytes;
}

/* Many small allocations that are freed together. Starts zeroed. Each slab begins with a pointer to the one before. */
typedef struct {
    char *slab;
    size_t used, size;
} arena;

/* As calloc, aligned to 16 bytes. */
static inline void *take_zeroed(arena *own, size_t bytes) {
    bytes = (bytes + 15) / 16 * 16;
    if (!own->slab || own->used + bytes > own->size) {
        size_t size = MAX(bytes + 16, own->slab ? 2 * HUGE_PAGE : HUGE_PAGE / 8);
        char *slab = table_memory(size);
        if (!slab) return NULL;
        memcpy(slab, &own->slab, sizeof slab);
        *own = (arena){slab, 16, size};
    }
    own->used += bytes;
    return memset(own->slab + own->used - bytes, 0, bytes);
}

static inline void free_arena(arena *own) {
    for (char *slab = own->slab, *before; slab; slab = before) memcpy(&before, slab, sizeof slab), free(slab);
}

#endif
