"""Queues and stacks whose counters are about to wrap, as docs/internals/format.md has them."""

import struct

import armsync


def _body(thing):
    return memoryview(thing._place.segment)[thing._place.offset :]


def near_wrap(thing, steps=5):
    body = _body(thing)
    if isinstance(thing, armsync.Stack):
        for offset in (0, 128):
            struct.pack_into("<Q", body, offset, 2**40 - steps << 24)
    elif thing._place.segment.is_elastic:
        position, weight = 2**33 - steps, 2**31 - steps if hasattr(thing, "qsize") else 0
        for offset, low in [(0, 0), (128, 0), (768 + 8, 0), (768 + 16, weight)]:
            struct.pack_into("<Q", body, offset, position << 31 | low)
        struct.pack_into("<Q", body, 384, position)
    elif isinstance(thing, armsync.SpscQueue):
        for offset in (8, 128, 264, 384):
            struct.pack_into("<Q", body, offset, 2**32 - steps << 32)
    else:
        bits = (thing.buffer_size // 152 + 1).bit_length()
        position = 2**38 - steps
        struct.pack_into("<Q", body, 0, 2 ** (64 - 2 * bits) - 2 << 2 * bits)
        for offset in (128, 256):
            struct.pack_into("<Q", body, offset, position << 26 | 2**26 - steps)
        struct.pack_into("<Q", body, 640, position)
        for vacant in range(position, position + 2**bits):
            struct.pack_into("<Q", body, 768 + 8 * (vacant % 2**bits), vacant % 2**38 >> bits)
    return thing
