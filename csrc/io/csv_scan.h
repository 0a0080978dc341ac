/* Copies the text of a CSV field, a word at a time, so that no branch depends on a short field's length. */
#ifndef ETAFAST_CSV_SCAN_H
#define ETAFAST_CSV_SCAN_H

#include <stdint.h>
#include <string.h>

#define EACH_BYTE 0x0101010101010101ULL

/* Sets the top bit of the lowest byte that is below `limit`, and no lower bit. */
static inline uint64_t bytes_below(uint64_t word, uint8_t limit) {
    return (word - EACH_BYTE * limit) & ~word & EACH_BYTE * 0x80;
}

/* Copies up to the first `stop` or line end, or else to `end`, and returns the length. `out` needs room for
   all the bytes before `end`. */
static inline int64_t copy_until(const uint8_t *at, const uint8_t *end, uint8_t *out, uint8_t stop) {
    for (int64_t size = 0;; size++) {
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
        for (uint64_t word; end - at - size >= 8; size += 8) {
            memcpy(&word, at + size, 8);
            memcpy(out + size, &word, 8);
            uint64_t found = bytes_below(word, '\r' + 1) | bytes_below(word ^ EACH_BYTE * stop, 1);
            if (found) {
                size += __builtin_ctzll(found) >> 3;
                break;
            }
        }
#endif
        if (at + size == end || at[size] == stop || at[size] == '\n' || at[size] == '\r')
            return size;
        out[size] = at[size];
    }
}

#endif
