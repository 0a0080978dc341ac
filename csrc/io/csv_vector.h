/* The vector path of the CSV splitter, for regular text: every line is a record of the same width, and any
   quotes enclose a whole field that holds no quote or line end. One pass finds the end of every field, 64
   bytes at a time. Each wanted column is then copied out as text, or read as numbers. */
#ifndef ETAFAST_CSV_VECTOR_H
#define ETAFAST_CSV_VECTOR_H

#include "common/platform.h"

/* `ends[k]` is the position of the delimiter or line end after the k-th field of the text. */
typedef struct {
    const uint8_t *text;
    int64_t size, rows, width;
    int32_t *ends;
} field_table;

#if HAS_X86
#include <immintrin.h>

TARGET_AVX2 ALWAYS_INLINE uint64_t bytes_equal(const uint8_t *at, uint8_t byte) {
    __m256i wanted = _mm256_set1_epi8((char)byte);
    uint32_t low = _mm256_movemask_epi8(_mm256_cmpeq_epi8(_mm256_loadu_si256((const void *)at), wanted));
    uint32_t high = _mm256_movemask_epi8(_mm256_cmpeq_epi8(_mm256_loadu_si256((const void *)(at + 32)), wanted));
    return low | (uint64_t)high << 32;
}

/* The number of lines in text that closes with a line end, or -1 if its quotes are not regular. With `ends`,
   which needs room for `fields` + 64, also -1 unless there are that many fields. Bit k of each mask stands for
   byte k of the 64, and a `last_` mask is that of the 64 before. */
TARGET_AVX2 static int64_t find_fields(const uint8_t *text, int64_t size, uint8_t delimiter, int32_t *ends,
                                       int64_t fields) {
    uint64_t last_inside = 0, last_stops = ~0ULL, last_closing = 0, last_returns = 0;
    int64_t lines = 0, found = 0;
    uint8_t tail[64] = {0};
    for (int64_t start = 0; start < size; start += 64) {
        const uint8_t *at = size - start >= 64 ? text + start : memcpy(tail, text + start, size - start);
        uint64_t returns = bytes_equal(at, '\r'), feeds = bytes_equal(at, '\n'), quotes = bytes_equal(at, '"');
        uint64_t stops = bytes_equal(at, delimiter) | returns | feeds, inside = quotes;
        if (quotes | (last_inside | last_closing) >> 63) {
            for (int shift = 1; shift < 64; shift *= 2)
                inside ^= inside << shift;
            inside ^= -(last_inside >> 63);
            stops &= ~inside;
            uint64_t loose_opening = quotes & inside & ~(stops << 1 | last_stops >> 63);
            uint64_t loose_closing = ((quotes & ~inside) << 1 | last_closing >> 63) & ~stops;
            if (loose_opening | loose_closing | (inside & (returns | feeds)))
                return -1;
        }
        uint64_t second_halves = feeds & (returns << 1 | last_returns >> 63);
        lines += __builtin_popcountll((returns | feeds) & ~second_halves);
        last_inside = inside, last_stops = stops, last_closing = quotes & ~inside, last_returns = returns;
        if (!ends)
            continue;
        stops &= ~second_halves;
        int32_t *out = ends + found;
        if ((found += __builtin_popcountll(stops)) > fields)
            return -1;
        for (; stops; out += 4)
            for (int k = 0; k < 4; k++, stops = _blsr_u64(stops))
                out[k] = (int32_t)(start + _tzcnt_u64(stops));
    }
    return ends && found != fields ? -1 : lines;
}

/* Where a field's content starts, and its length. `ends[-1]` must be -1. */
ALWAYS_INLINE int64_t field_at(field_table table, int64_t row, int64_t column, int64_t *length) {
    const int32_t *end = table.ends + row * table.width + column;
    int64_t start = end[-1] + 1;
    if (column == 0)
        start += table.text[start] == '\n' && start < *end;
    int64_t quoted = table.text[start] == '"';
    *length = *end - start - 2 * quoted;
    return start + quoted;
}

/* Fills `table.ends`, and says whether the text is regular. A line that might be blank is not. */
TARGET_AVX2 static int is_regular(field_table table, uint8_t delimiter) {
    table.ends[-1] = -1;
    if (find_fields(table.text, table.size, delimiter, table.ends, table.rows * table.width) != table.rows)
        return 0;
    int regular = 1;
    for (int64_t row = 0, length; row < table.rows; row++) {
        uint8_t first = table.text[field_at(table, row, 0, &length)];
        regular &= (length > 0) & (first > ' ') & (table.text[table.ends[(row + 1) * table.width - 1]] != delimiter);
    }
    return regular;
}

/* Writes a column as an Arrow string array. `out` needs room for the text and 32 bytes more. */
TARGET_AVX2 static void copy_column(field_table table, int64_t column, uint8_t *out, int64_t *offsets) {
    int64_t used = offsets[0] = 0;
    for (int64_t row = 0, length; row < table.rows; row++) {
        int64_t start = field_at(table, row, column, &length);
        if (length <= 32 && start + 32 <= table.size)
            memcpy(out + used, table.text + start, 32);
        else
            memcpy(out + used, table.text + start, length);
        offsets[row + 1] = used += length;
    }
}

ALWAYS_INLINE TARGET_AVX2 int read_cells(field_table table, int64_t column, uint8_t mark, int decimal, void *out) {
    static const double powers[16] = {1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                      1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
    const __m128i positions = _mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    uint8_t head[16] = {0};
    for (int64_t row = 0, length; row < table.rows; row++) {
        int64_t start = field_at(table, row, column, &length), end = start + length, point = 0;
        if (length < 1 || length > 16)
            return 0;
        if (end < 16)
            memcpy(head + 16 - end, table.text, end);
        /* The digits, aligned to the right, with zeros before them. */
        __m128i digits = _mm_loadu_si128((const void *)(end < 16 ? head : table.text + end - 16));
        digits = _mm_and_si128(_mm_sub_epi8(digits, _mm_set1_epi8('0')),
                               _mm_cmpgt_epi8(positions, _mm_set1_epi8((char)(15 - length))));
        if (decimal) { /* `point` is just past the mark, and what lies before the mark moves up over it. */
            uint32_t marks = _mm_movemask_epi8(_mm_cmpeq_epi8(digits, _mm_set1_epi8((char)(mark - '0'))));
            point = 31 - __builtin_clz(marks << 1 | 1);
            __m128i before = _mm_cmpgt_epi8(_mm_set1_epi8((char)point), positions);
            digits = _mm_shuffle_epi8(digits, _mm_add_epi8(positions, before));
        }
        int plain = decimal ? (uint64_t)(length - (point > 0) - 1) < 15 : (table.text[start] != '0') | (length == 1);
        if (!plain || _mm_movemask_epi8(_mm_adds_epu8(digits, _mm_set1_epi8(128 - 10))))
            return 0;
        __m128i fours = _mm_madd_epi16(_mm_maddubs_epi16(digits, _mm_set1_epi16(1 << 8 | 10)),
                                       _mm_set1_epi32(1 << 16 | 100));
        fours = _mm_packus_epi32(fours, fours);
        uint64_t eights = _mm_cvtsi128_si64(_mm_madd_epi16(fours, _mm_set1_epi32(1 << 16 | 10000)));
        int64_t value = (eights & 0xFFFFFFFF) * 100000000 + (eights >> 32);
        if (decimal) /* Both are exact as doubles, so their quotient is correctly rounded. */
            ((double *)out)[row] = (double)value / powers[(16 - point) & 15];
        else
            ((int64_t *)out)[row] = value;
    }
    return 1;
}

/* Reads a column, and says whether all of it was plain. With a `mark` that is doubles, each of up to fifteen
   digits and perhaps that decimal mark. Without one it is int64, each of up to sixteen with no leading zero. */
TARGET_AVX2 static int read_column(field_table table, int64_t column, uint8_t mark, void *out) {
    return mark ? read_cells(table, column, mark, 1, out) : read_cells(table, column, 0, 0, out);
}

#else
#define find_fields(text, size, delimiter, ends, fields) (-1)
#define is_regular(table, delimiter) 0
#define copy_column(table, column, out, offsets) ((void)0)
#define read_column(table, column, mark, out) 0
#endif
#endif
