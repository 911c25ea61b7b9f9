/* The part of pickle's protocol 5 that the encoder writes and the decoder reads.
 *
 * A *plain* item is built from None, bool, int of up to 64 bits, float, str, bytes, tuple, list,
 * dict, NumPy arrays and the instances of recipes.h, with no other subclass and no cycle. Its
 * pickle is one that pickle.loads reads too, so the receiver need not have this decoder.
 *
 * A pickle is a program for a stack machine. Here each container is made in one step, from the
 * finished objects above the latest MARK, and is never changed afterwards. MEMOIZE gives the top
 * object the next number, by which BINGET pushes it again. With a list that appears twice:
 *
 *     {"a": x, "b": x}    SIGNATURE MARK "a" MEMOIZE MARK ... LIST MEMOIZE "b" MEMOIZE BINGET 1
 *                         DICT STOP
 */
#pragma once

#include "python/common.h"

/* "Protocol 5", twice, which pickle accepts and never writes. So the decoder spends no time on a
 * pickle that it would have to give up halfway. */
#define SIGNATURE "\x80\x05\x80\x05"
#define SIGNATURE_SIZE 4

/* Anything deeper is left to pickle. */
#define MOST_DEPTH 64

/* By their names in pickletools. Numbers are little-endian, but for BINFLOAT's. */
enum opcode {
    OP_NONE = 'N',
    OP_NEWTRUE = 0x88,
    OP_NEWFALSE = 0x89,
    OP_BININT1 = 'K', /* 1 byte, unsigned */
    OP_BININT2 = 'M', /* 2 bytes, unsigned */
    OP_BININT = 'J',  /* 4 bytes, signed */
    OP_LONG1 = 0x8a,  /* A 1-byte size, then that many bytes, signed */
    OP_BINFLOAT = 'G',

    OP_SHORT_BINUNICODE = 0x8c, /* A 1-byte size, then UTF-8 */
    OP_BINUNICODE = 'X',        /* A 4-byte size */
    OP_SHORT_BINBYTES = 'C',
    OP_BINBYTES = 'B',
    OP_BYTEARRAY8 = 0x96, /* An 8-byte size */

    OP_MARK = '(',
    OP_TUPLE = 't',
    OP_LIST = 'l',
    OP_DICT = 'd',
    OP_EMPTY_TUPLE = ')',
    OP_EMPTY_LIST = ']',
    OP_EMPTY_DICT = '}',
    OP_TUPLE1 = 0x85, /* These three need no MARK. */
    OP_TUPLE2 = 0x86,
    OP_TUPLE3 = 0x87,

    OP_MEMOIZE = 0x94,
    OP_BINGET = 'h',      /* 1 byte */
    OP_LONG_BINGET = 'j', /* 4 bytes */

    OP_GLOBAL = 'c', /* Two lines: a module, and a name in it */
    OP_REDUCE = 'R',
    OP_NEWOBJ = 0x81,
    OP_BUILD = 'b', /* Only straight after its state has been made. */
    OP_NEXT_BUFFER = 0x97,
    OP_STOP = '.',
};

#define ARRAY_CLASS "numpy\nndarray\n"

INLINE bool has_signature(const char *data, size_t size) {
    return size > SIGNATURE_SIZE && memcmp(data, SIGNATURE, SIGNATURE_SIZE) == 0;
}
