/* Forced into every file of both drivers: an elastic queue so small that a few items make it grow
 * and shrink. A slab is one PAGE, with two cells of 128 bytes or one of 256. */
#pragma once

#define MOST_SLABS 13
#define HAZARD_LINES 4
#define HAZARDS_PER_LINE 1
#define FIRST_SLAB first_slab
#define LARGEST_SLAB 256
#define KEPT_BYTES 400
#define MOST_LOOKS 3
#define SAMPLES samples
#define FIRST_LARGE_CLASS first_large_class
#define CLASSES_THAT_SUIT 0
#define CLASSES_THAT_LEND 1
/* 256, 8 and a class that no item has, unless a scenario says otherwise. */
extern unsigned first_slab, samples, first_large_class;

#define TRIM_MILLISECONDS 1000
#define TRIM_PUTS 2
#define NEARLY_EMPTY 2
#define MOST_BACKOFFS 8
#define LONG_BACKLOG 4
#define CLOCK_STRIDE 4
#define SWEEP_STRIDE 64
#define MOST_RELEASED_AT_ONCE 400

#define SUBSCRIBERS 3
#define READER_SLOT_GAP 8
#define PIN_LINES 4
#define PINS_PER_LINE 1
#define PIN_STRIDE 1
#define ITEMS_PER_DROP 1
#define WORTH_NARROWING 150

#define CALL_SLOTS 2
#define CALL_DATA 8
#define SERVICE_LINE 8

#define SHORT_SEARCH 2

#define WAITER_SLOTS 3
#define READER_LINES 2
#define READERS_PER_LINE 2
