/* TIFF's LZW (TIFF 6.0, section 13), as an optional accelerator behind lzw.py.
 *
 * Each step of an LZW encoder waits for the table look-up of the last. So a busy segment is cut
 * in two parts, which are encoded in one loop, where their waits overlap, and joined by a Clear.
 */

#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum {
    CLEAR = 256,
    END = 257,
    FIRST_FREE = 258,
    CODES = 4096,
    FULL = 4094,        /* where the encoder clears its table, as libtiff does */
    LONGEST_RUN = 4862, /* codes from one Clear to the next; libtiff too lets a table overrun */
    SLOTS = 32768,      /* eight times the entries, so that collisions are rare */
};

/* A code's width follows from its place after a Clear. These are where widths 9 to 11 end. */
static const unsigned WIDTH_ENDS[] = {254, 766, 1790, UINT_MAX};

static unsigned width_at(unsigned place) {
    return 9u + (place >= WIDTH_ENDS[0]) + (place >= WIDTH_ENDS[1]) + (place >= WIDTH_ENDS[2]);
}

static inline uint64_t load_big_endian(const uint8_t *at) {
    return (uint64_t)at[0] << 56 | (uint64_t)at[1] << 48 | (uint64_t)at[2] << 40 |
           (uint64_t)at[3] << 32 | (uint64_t)at[4] << 24 | (uint64_t)at[5] << 16 |
           (uint64_t)at[6] << 8 | (uint64_t)at[7];
}

/* Packing bits */

typedef struct {
    uint8_t *at;
    uint64_t bits;
    unsigned count; /* of those bits, the last few, which do not yet fill a byte */
} Output;

/* Takes 1 to 56 bits, and always stores eight bytes. */
static inline void put(Output *out, uint64_t value, unsigned width) {
    out->bits = out->bits << width | value;
    out->count += width;
    uint64_t word = out->bits << (64 - out->count);
    uint8_t bytes[8] = {
        (uint8_t)(word >> 56), (uint8_t)(word >> 48), (uint8_t)(word >> 40), (uint8_t)(word >> 32),
        (uint8_t)(word >> 24), (uint8_t)(word >> 16), (uint8_t)(word >> 8),  (uint8_t)word,
    };
    memcpy(out->at, bytes, 8);
    out->at += out->count / 8;
    out->count %= 8;
}

/* Writes the last 12 bits of each of `keys`. */
static void put_run(Output *output, const uint32_t *keys, unsigned count) {
    Output out = *output; /* a copy that no store can alias stays in registers */
    for (unsigned place = 0, width = 9; place < count; width++) {
        unsigned end = count < WIDTH_ENDS[width - 9] ? count : WIDTH_ENDS[width - 9];
        for (; place + 4 <= end; place += 4) {
            uint64_t four = 0;
            for (unsigned i = 0; i < 4; i++) four = four << width | keys[place + i] % CODES;
            put(&out, four, 4 * width);
        }
        for (; place < end; place++) put(&out, keys[place] % CODES, width);
    }
    *output = out;
}

/* Appends what `later` has written since `start`, which lies eight or more bytes further on. */
static void append(Output *output, const uint8_t *start, const Output *later) {
    Output out = *output;
    for (; later->at - start >= 7; start += 7) put(&out, load_big_endian(start) >> 8, 56);
    for (; start < later->at; start++) put(&out, *start, 8);
    if (later->count) put(&out, later->bits & ((1u << later->count) - 1), later->count);
    *output = out;
}

/* Encoding */

/* Small, since the speed depends on two of these staying in the cache. */
typedef struct {
    uint16_t slots[SLOTS + CODES]; /* codes, or 0; after SLOTS, each code's successor in its slot */
    uint32_t keys[CODES]; /* each code's last byte and prefix; the prefixes are the run to send */
    Output out;
} Table;

typedef struct {
    uint32_t prefix; /* the code of the string that is being matched */
    uint32_t next;   /* the code that will be defined next */
} Match;

static inline uint32_t first_slot(uint32_t prefix, uint32_t byte) {
    return prefix ^ (byte * 0x9E3779B1u) >> 17;
}

static Match begin_part(Table *table, uint8_t first_byte) {
    memset(table->slots, 0, sizeof table->slots);
    table->keys[0] = 0;
    return (Match){first_byte, FIRST_FREE};
}

static void end_run(Table *table, uint32_t next, uint32_t ending) {
    table->keys[next] = ending;
    put_run(&table->out, table->keys + FIRST_FREE, next + 1 - FIRST_FREE);
}

static void end_part(Table *table, Match match, uint32_t ending) {
    table->keys[match.next] = match.prefix;
    end_run(table, match.next + 1, ending);
}

static uint32_t clear(Table *table) {
    end_run(table, FULL, CLEAR);
    memset(table->slots, 0, sizeof table->slots);
    return FIRST_FREE;
}

/* In noise, no processor can predict a hit or a miss, so both take the same path. */
static inline Match step(Table *table, Match match, uint32_t byte) {
    uint32_t key = byte * CODES | match.prefix, slot = first_slot(match.prefix, byte), code, miss;
    for (;; slot = SLOTS + code) {
        code = table->slots[slot];
        miss = 0u - (code == 0);
        if (((table->keys[code] ^ key) & ~miss) == 0) break;
    }
    table->slots[slot] = (uint16_t)(code | (miss & match.next));
    table->keys[match.next] = key;
    match.prefix = code | (miss & byte);
    match.next -= miss;
    if (match.next == FULL) match.next = clear(table);
    return match;
}

/* One part alone, from just after a Clear to the next or to `end`. Returns where it stopped.
 * Where the data repeats, it leaps over the last long string that began with the same byte. */
static const uint8_t *encode_run(Table *table, Match *match, const uint8_t *at,
                                 const uint8_t *end) {
    struct {
        const uint8_t *text;
        uint32_t length, code;
    } known[256] = {{0}};
    uint32_t prefix = match->prefix, next = match->next;
    const uint8_t *start = at - 1;
    while (at < end) {
        uint32_t byte = *at++, key = byte * CODES | prefix, slot = first_slot(prefix, byte), code;
        while ((code = table->slots[slot]) != 0 && table->keys[code] != key) slot = SLOTS + code;
        if (code != 0) {
            prefix = code;
            continue;
        }
        table->slots[slot] = (uint16_t)next;
        table->keys[next++] = key;
        if (at - start > 8) {
            uint8_t first = *start;
            known[first].text = start;
            known[first].length = (uint32_t)(at - start - 1);
            known[first].code = prefix;
        }
        prefix = byte;
        start = at - 1;
        if (next == FULL) {
            next = clear(table);
            break;
        }
        size_t length = known[byte].length;
        if (length && length <= (size_t)(end - start) && !memcmp(start, known[byte].text, length)) {
            prefix = known[byte].code;
            at = start + length;
        }
    }
    *match = (Match){prefix, next};
    return at;
}

/* At most a 12-bit code a byte, the Clears, and room for `put` to overshoot. */
static size_t most_encoded(size_t size) { return size + size / 2 + size / 2048 + 32; }

static void encode_in_two(Table *tables, Match first, const uint8_t *at, const uint8_t *end) {
    size_t half = (size_t)(end - at + 1) / 2;
    uint8_t *later = tables[0].out.at + most_encoded(half);
    tables[1].out = (Output){later, 0, 0};
    Match second = begin_part(&tables[1], at[half - 1]);
    for (const uint8_t *stop = at + half - 1; at < stop; at++) {
        first = step(&tables[0], first, at[0]);
        second = step(&tables[1], second, at[half]);
    }
    if (at + half < end) second = step(&tables[1], second, at[half]);
    end_part(&tables[0], first, CLEAR);
    end_part(&tables[1], second, END);
    append(&tables[0].out, later, &tables[1].out);
}

/* A cut wastes some hundred bytes, which is under 1% only of a dozen runs of busy data. */
static bool worth_cutting(const uint8_t *at, const uint8_t *end, size_t last_run) {
    if ((size_t)(end - at) / 12 < last_run) return false;
    const uint8_t *middle = at + (end - at) / 2;
    unsigned repeats = 0;
    for (int i = -256; i < 256; i++) repeats += middle[i] == middle[i + 12]; /* whole pixels on */
    return repeats < 448;
}

/* `out` has room for most_encoded(size) + most_encoded(0) bytes. Returns how many it holds. */
static size_t encode(const uint8_t *at, size_t size, uint8_t *out, Table *tables) {
    Output *output = &tables->out;
    *output = (Output){out, 0, 0};
    put(output, CLEAR, 9);
    if (size == 0) {
        put(output, END, 9);
    } else {
        const uint8_t *end = at + size, *start;
        Match match = begin_part(tables, *at++);
        do {
            start = at;
            at = encode_run(tables, &match, at, end);
        } while (at < end && !worth_cutting(at, end, (size_t)(at - start)));
        if (at < end) encode_in_two(tables, match, at, end);
        else end_part(tables, match, END);
    }
    return (size_t)(output->at - out) + (output->count > 0);
}

/* Decoding */

enum { SHORT = 16 }; /* a string of up to so many bytes is copied with what follows it */

/* Every string is either one byte, or has been written before. */
typedef struct {
    const uint8_t *text[FIRST_FREE + LONGEST_RUN];
    uint16_t length[FIRST_FREE + LONGEST_RUN];
    uint8_t bytes[256 + SHORT];
} Strings;

/* The eight bytes from `byte` on, with zeros for any beyond the end. */
static inline uint64_t bits_from(const uint8_t *data, size_t size, size_t byte) {
    if (byte + 8 <= size) return load_big_endian(data + byte);
    uint8_t last[8] = {0};
    memcpy(last, data + byte, size - byte);
    return load_big_endian(last);
}

static inline void copy_string(uint8_t *to, const uint8_t *text, size_t length, bool newest) {
    if (length <= SHORT) memmove(to, text, SHORT);
    else memcpy(to, text, length - newest);
    /* The newest string ends with the first byte that is written here. */
    if (newest) to[length - 1] = text[length - 1];
}

/* Decodes what follows the first Clear into `out`, which has room for `most` + SHORT bytes.
 * Returns how many it holds, and sets `damage` to the byte of any undefined code. */
static size_t decode(const uint8_t *data, size_t size, uint8_t *out, size_t most, Strings *strings,
                     Py_ssize_t *damage) {
    for (unsigned byte = 0; byte < 256; byte++) {
        strings->bytes[byte] = (uint8_t)byte;
        strings->text[byte] = &strings->bytes[byte];
        strings->length[byte] = 1;
    }
    size_t done = 0;
    uint64_t bit = 9;
    for (unsigned place = 0;;) {
        /* The codes up to `stop` have one width, and all lie within the data. */
        unsigned width = width_at(place), stop = WIDTH_ENDS[width - 9];
        uint64_t left = bit < 8 * (uint64_t)size ? (8 * (uint64_t)size - bit) / width : 0;
        if (left == 0) return done;
        if (stop > LONGEST_RUN) stop = LONGEST_RUN + 1;
        if (left < stop - place) stop = place + (unsigned)left;
        for (; place < stop; place++) {
            if (done == most) return done;
            size_t byte = (size_t)(bit / 8);
            uint32_t code = (uint32_t)(bits_from(data, size, byte) << bit % 8 >> (64 - width));
            bit += width;
            if (code == END) return done;
            if (code == CLEAR) {
                place = 0;
                break;
            }
            if (code > END + place || place == LONGEST_RUN) {
                *damage = (Py_ssize_t)byte;
                return done;
            }
            size_t length = strings->length[code];
            if (length > most - done) length = most - done;
            copy_string(out + done, strings->text[code], length, code == END + place);
            strings->text[FIRST_FREE + place] = out + done;
            strings->length[FIRST_FREE + place] = (uint16_t)(length + 1);
            done += length;
        }
    }
}

/* The module */

static PyObject *py_encode(PyObject *Py_UNUSED(module), PyObject *segment) {
    Py_buffer data;
    if (PyObject_GetBuffer(segment, &data, PyBUF_SIMPLE) < 0) return NULL;
    size_t size = (size_t)data.len;
    Table *tables = malloc(2 * sizeof(Table));
    uint8_t *out = malloc(most_encoded(size) + most_encoded(0));
    PyObject *result;
    if (tables == NULL || out == NULL) {
        result = PyErr_NoMemory();
    } else {
        Py_BEGIN_ALLOW_THREADS
        size = encode(data.buf, size, out, tables);
        Py_END_ALLOW_THREADS
        result = PyBytes_FromStringAndSize((const char *)out, (Py_ssize_t)size);
    }
    free(out);
    free(tables);
    PyBuffer_Release(&data);
    return result;
}

static PyObject *py_decode(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Py_buffer data;
    Py_ssize_t most, damage = -1;
    if (!PyArg_ParseTuple(arguments, "y*n", &data, &most)) return NULL;
    Strings *strings = calloc(1, sizeof(Strings));
    uint8_t *out = most < 0 ? NULL : malloc((size_t)most + SHORT);
    PyObject *result;
    if (strings == NULL || out == NULL) {
        result = PyErr_NoMemory();
    } else {
        size_t size;
        Py_BEGIN_ALLOW_THREADS
        size = decode(data.buf, (size_t)data.len, out, (size_t)most, strings, &damage);
        Py_END_ALLOW_THREADS
        /* Not the "y#" format: built on Python 3.13 or later, it fails on 3.11 and 3.12. */
        PyObject *decoded = PyBytes_FromStringAndSize((const char *)out, (Py_ssize_t)size);
        result = decoded == NULL ? NULL : Py_BuildValue("Nn", decoded, damage);
    }
    free(out);
    free(strings);
    PyBuffer_Release(&data);
    return result;
}

static PyMethodDef methods[] = {
    {"encode", py_encode, METH_O, NULL},
    {"decode", py_decode, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_lzw", .m_methods = methods};

PyMODINIT_FUNC PyInit__lzw(void) { return PyModuleDef_Init(&definition); }
