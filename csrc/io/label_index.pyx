"""Numbers labels in order of first appearance, across any number of batches.

Text arrives as the offsets and bytes of a valid Arrow large_string array. An integer and its plain decimal
spelling are one label, so integer columns are never turned into text row by row.
"""

import numpy as np

cimport cython
from libc.stdint cimport INT32_MAX, INT64_MAX, int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcmp, memcpy

cdef extern from "common/memory.h" nogil:
    void* zeroed_table(size_t bytes)

cdef extern from * nogil:
    void __builtin_prefetch(const void*)  # A function that does nothing else is dropped by the compiler.

cdef enum:
    EMPTY, INTEGER, TEXT  # A text's kind is TEXT plus its length, as far as LONG.
    LONG = 25

cdef enum:
    AHEAD = 64  # keys whose slots are fetched together, to overlap their cache misses
    SMALL = 1 << 20  # integers below this are also listed by value, which takes far less cache than slots

# The first and last eight bytes of a text. Each step of its hash can be undone, so these, the hash and the
# length decide a text that is shorter than LONG, and the label itself need not be fetched.
cdef struct Edges:
    uint64_t first, last

cdef struct Slot:
    uint64_t key  # the integer itself, or the hash of the text
    int32_t code
    int32_t kind
    Edges edges  # of a text of over eight bytes


cdef inline uint64_t mixed(uint64_t x) noexcept nogil:
    x = (x ^ (x >> 32)) * 0x9E3779B97F4A7C15ULL
    x = (x ^ (x >> 29)) * 0xBF58476D1CE4E5B9ULL
    return x ^ (x >> 32)


cdef inline uint64_t spread(uint64_t key) noexcept nogil:
    """Bits that choose a key's first slot."""
    return (key ^ key >> 32) * 0x9E3779B97F4A7C15ULL >> 32


cdef inline int64_t integer_hash(uint64_t value) noexcept nogil:
    return mixed(value + 0x9E3779B97F4A7C15ULL) >> 1


cdef inline uint64_t word_at(const uint8_t* text) noexcept nogil:
    cdef uint64_t word
    memcpy(&word, text, 8)
    return word


cdef inline uint64_t text_hash(const uint8_t* text, int64_t size) noexcept nogil:
    """The last word overlaps the one before it, so that few branches depend on the length."""
    cdef uint64_t state = size * 0x9E3779B97F4A7C15ULL, word = 0
    cdef uint32_t halves[2]
    cdef int64_t i
    if size < 8:
        if size >= 4:
            memcpy(&halves[0], text, 4)
            memcpy(&halves[1], text + size - 4, 4)
            word = <uint64_t>halves[0] << 32 | halves[1]
        elif size:
            word = text[0] << 16 | text[size // 2] << 8 | text[size - 1]
        return mixed(state ^ word)
    for i in range(0, size - 8, 8):
        state = mixed(state ^ word_at(text + i))
    return mixed(state ^ word_at(text + size - 8))


cdef inline Edges edges_of(const uint8_t* text, int64_t size) noexcept nogil:
    return Edges(word_at(text), word_at(text + size - 8))


cdef inline bint all_digits(uint64_t word) noexcept nogil:
    return ((word + 0x4646464646464646ULL) | (word - 0x3030303030303030ULL)) & 0x8080808080808080ULL == 0


cdef inline bint plain_integer(const uint8_t* text, int64_t size, uint64_t* value) noexcept nogil:
    """Whether this is how an int64 prints: no plus sign, no leading zero, no -0."""
    cdef bint negative = size > 0 and text[0] == c'-'
    cdef uint64_t total = 0
    cdef int64_t i
    if not 0 < size - negative <= 19 or (text[negative] == c'0' and size > 1):
        return False
    if size > 8 and not (all_digits(word_at(text + 1)) & all_digits(word_at(text + size - 8))):
        return False  # Most ids that only begin with digits are spared the loop.
    for i in range(negative, size):
        if <uint8_t>(text[i] - c'0') > 9:
            return False
        total = total * 10 + (text[i] - c'0')
    value[0] = 0 - total if negative else total
    return total <= <uint64_t>INT64_MAX + negative


cdef inline int64_t spell(uint64_t value, uint8_t* end) noexcept nogil:
    """Writes an int64 so that it finishes at `end`, and returns its length."""
    cdef bint negative = <int64_t>value < 0
    cdef int64_t size = 0
    if negative:
        value = 0 - value
    while size == 0 or value:
        size += 1
        end[-size] = c'0' + value % 10
        value //= 10
    if negative:
        size += 1
        end[-size] = c'-'
    return size


@cython.final
cdef class LabelIndex:
    """An open-addressing table. Not for use by two threads at once."""

    cdef Slot* slots
    cdef int32_t* small  # code + 1; the pages that are never touched cost nothing
    cdef int64_t* starts
    cdef uint8_t* text
    cdef int64_t size, capacity, text_capacity

    def __cinit__(self):
        self.small = <int32_t*>calloc(SMALL, sizeof(int32_t))
        if self.small == NULL or not self.grow():
            raise MemoryError
        self.starts[0] = 0

    def __dealloc__(self):
        free(self.slots)
        free(self.small)
        free(self.starts)
        free(self.text)

    def __len__(self):
        return self.size

    cdef bint grow(self) noexcept nogil:
        cdef int64_t capacity = max(2 * self.capacity, 256), i, j
        cdef int64_t* starts = <int64_t*>realloc(self.starts, (capacity // 2 + 1) * sizeof(int64_t))
        if starts == NULL:
            return False
        self.starts = starts
        cdef Slot* slots = <Slot*>zeroed_table(capacity * sizeof(Slot))
        if slots == NULL:
            return False
        for i in range(self.capacity):
            if self.slots[i].kind != EMPTY:
                j = spread(self.slots[i].key) & (capacity - 1)
                while slots[j].kind != EMPTY:
                    j = (j + 1) & (capacity - 1)
                slots[j] = self.slots[i]
        free(self.slots)
        self.slots, self.capacity = slots, capacity
        return True

    cdef int32_t insert(self, uint64_t key, int32_t kind, const uint8_t* text, int64_t size) noexcept nogil:
        """The code of a label known to be new, or -1 where memory has run out."""
        cdef uint8_t digits[24]
        cdef uint8_t* larger
        cdef int64_t used = self.starts[self.size], j
        if self.size == INT32_MAX or (2 * (self.size + 1) > self.capacity and not self.grow()):
            return -1
        if kind == INTEGER:
            size = spell(key, &digits[23])
            text = &digits[23 - size]
        if used + size >= self.text_capacity:
            larger = <uint8_t*>realloc(self.text, 2 * (used + size) + 1)
            if larger == NULL:
                return -1
            self.text, self.text_capacity = larger, 2 * (used + size) + 1
        memcpy(self.text + used, text, size)
        j = spread(key) & (self.capacity - 1)
        while self.slots[j].kind != EMPTY:
            j = (j + 1) & (self.capacity - 1)
        self.slots[j].key, self.slots[j].code, self.slots[j].kind = key, <int32_t>self.size, kind
        if kind > TEXT + 8:
            self.slots[j].edges = edges_of(text, size)
        self.size += 1
        self.starts[self.size] = used + size
        if kind == INTEGER and key < SMALL:
            self.small[key] = <int32_t>self.size
        return <int32_t>(self.size - 1)

    cdef inline int32_t code(self, uint64_t key, int32_t kind, const uint8_t* text, int64_t size) noexcept nogil:
        if kind == INTEGER and key < SMALL:
            return self.small[key] - 1 if self.small[key] else self.insert(key, kind, text, size)
        cdef int64_t j = spread(key) & (self.capacity - 1), start
        cdef Slot* slot = &self.slots[j]
        while slot.kind != EMPTY:
            if slot.key == key and slot.kind == kind:
                if kind <= TEXT + 8:
                    return slot.code
                if kind < TEXT + LONG:
                    if slot.edges.first == word_at(text) and slot.edges.last == word_at(text + size - 8):
                        return slot.code
                else:
                    start = self.starts[slot.code]
                    if self.starts[slot.code + 1] - start == size and memcmp(self.text + start, text, size) == 0:
                        return slot.code
            j = (j + 1) & (self.capacity - 1)
            slot = &self.slots[j]
        return self.insert(key, kind, text, size)

    def add_integers(self, const int64_t[::1] values):
        cdef int64_t n = values.shape[0], i
        cdef int32_t code = 0
        result = np.empty(n, np.int32)
        cdef int32_t[::1] codes = result
        with nogil:
            for i in range(n):
                if i == 0 or values[i] != values[i - 1]:
                    if i + AHEAD < n and <uint64_t>values[i + AHEAD] >= SMALL:
                        __builtin_prefetch(&self.slots[spread(values[i + AHEAD]) & (self.capacity - 1)])
                    code = self.code(values[i], INTEGER, NULL, 0)
                    if code < 0:
                        break
                codes[i] = code
        if code < 0:
            raise MemoryError
        return result

    def add_text(self, const int64_t[::1] offsets, const uint8_t[::1] data):
        cdef int64_t n = offsets.shape[0] - 1, first = 0, i, k, size
        cdef const uint8_t* text = &data[0]
        cdef uint64_t keys[AHEAD]
        cdef int32_t kinds[AHEAD]
        cdef bint failed = False
        result = np.empty(n, np.int32)
        cdef int32_t[::1] codes = result
        with nogil:
            while first < n and not failed:
                for k in range(min(AHEAD, n - first)):
                    i = first + k
                    size = offsets[i + 1] - offsets[i]
                    kinds[k] = INTEGER
                    if not plain_integer(text + offsets[i], size, &keys[k]):
                        kinds[k], keys[k] = TEXT + min(size, LONG), text_hash(text + offsets[i], size)
                    if keys[k] >= SMALL:
                        __builtin_prefetch(&self.slots[spread(keys[k]) & (self.capacity - 1)])
                for k in range(min(AHEAD, n - first)):
                    i = first + k
                    codes[i] = self.code(keys[k], kinds[k], text + offsets[i], offsets[i + 1] - offsets[i])
                    failed |= codes[i] < 0
                first += AHEAD
        if failed:
            raise MemoryError
        return result

    def export(self):
        """The offsets and bytes of all labels, in the order of their codes."""
        return (
            (<char*>self.starts)[: (self.size + 1) * sizeof(int64_t)],
            (<char*>self.text)[: self.starts[self.size]] if self.size else b"",
        )


def text_changes(const int64_t[::1] offsets, const uint8_t[::1] data):
    """For each label but the first, whether it differs from the one before."""
    cdef int64_t i, size
    cdef const uint8_t* text
    result = np.empty(max(offsets.shape[0] - 2, 0), np.uint8)
    cdef uint8_t[::1] out = result
    with nogil:
        for i in range(out.shape[0]):
            text, size = &data[0] + offsets[i], offsets[i + 1] - offsets[i]
            if offsets[i + 2] - offsets[i + 1] != size:
                out[i] = True
            elif 8 <= size <= 16:
                out[i] = (word_at(text) != word_at(text + size)) | (word_at(text + size - 8) != word_at(text + 2 * size - 8))
            else:
                out[i] = memcmp(text, text + size, size) != 0
    return result.view(bool)


def text_hashes(const int64_t[::1] offsets, const uint8_t[::1] data):
    """A hash of each label, from 0 to 2⁶³, that is the same in every process."""
    cdef int64_t i, size
    cdef uint64_t key = 0
    result = np.empty(offsets.shape[0] - 1, np.int64)
    cdef int64_t[::1] out = result
    with nogil:
        for i in range(out.shape[0]):
            size = offsets[i + 1] - offsets[i]
            if plain_integer(&data[0] + offsets[i], size, &key):
                out[i] = integer_hash(key)
            else:
                out[i] = text_hash(&data[0] + offsets[i], size) >> 1
    return result


def integer_hashes(const int64_t[::1] values):
    """The `text_hashes` of the integers' spellings."""
    cdef int64_t i
    result = np.empty(values.shape[0], np.int64)
    cdef int64_t[::1] out = result
    with nogil:
        for i in range(out.shape[0]):
            out[i] = integer_hash(values[i])
    return result


def sort_keys(const int64_t[::1] offsets, const uint8_t[::1] data):
    """The value of each label that is an integer, and INT64_MAX for the others."""
    cdef int64_t i
    cdef uint64_t value = 0
    cdef bint plain
    result = np.empty(offsets.shape[0] - 1, np.int64)
    cdef int64_t[::1] out = result
    with nogil:
        for i in range(out.shape[0]):
            plain = plain_integer(&data[0] + offsets[i], offsets[i + 1] - offsets[i], &value)
            out[i] = <int64_t>value if plain else INT64_MAX
    return result
