/* Copies the text of a CSV field, a word at a time, so that no branch depends on a short field's length. */
#ifndef ETAFAST_CSV_SCAN_H
#define ETAFAST_CSV_SCAN_H

#include <stdint.h>
#include <string.h>

#define EACH_BYTE 0x0101010101010101ULL

/* The top bit of the lowest byte below `limit` is set, and no lower bit. */
static inline uint64_t bytes_below(uint64_t word, uint8_t limit) {
    return (word - EACH_BYTE * limit) & ~word & EACH_BYTE * 0x80;
}

/* Copies up to the first `stop`, quote or line end, one of which must come before `end`, and returns the
   length. `out` needs room for all the bytes before `end`. */
static inline int64_t copy_field(const uint8_t *at, const uint8_t *end, uint8_t *out, uint8_t stop) {
    int64_t size = 0;
    for (;;) {
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
        while (end - at - size >= 8) {
            uint64_t word;
            memcpy(&word, at + size, 8);
            memcpy(out + size, &word, 8);
            uint64_t found = bytes_below(word, '\r' + 1) | bytes_below(word ^ EACH_BYTE * '"', 1) |
                             bytes_below(word ^ EACH_BYTE * stop, 1);
            if (found) {
                size += __builtin_ctzll(found) >> 3;
                break;
            }
            size += 8;
        }
#endif
        uint8_t c = at[size];
        if (c == stop || c == '\n' || c == '\r' || c == '"')
            return size;
        out[size++] = c;
    }
}

#endif
