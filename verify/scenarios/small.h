/* Forced into every file of both drivers: an elastic queue so small that a few items make it grow
 * and shrink. A window is one PAGE, with two cells of 128 bytes or one of 256. */
#pragma once

#define MOST_WINDOWS 13
#define HAZARD_LINES 4
#define HAZARDS_PER_LINE 1
#define FIRST_WINDOW 256
#define LARGEST_WINDOW 256
#define KEPT_BYTES 400
#define MOST_LOOKS 3

#define SUBSCRIBERS 3
#define SEAT_GAP 8
#define PIN_LINES 4
#define PINS_PER_LINE 1
#define PIN_STRIDE 1
#define ITEMS_PER_TRIM 1
