"""Prints five readings from sensor.c. Either program may start first."""

import struct
import sys

from armsync import Queue

READING = struct.Struct("If")  # As `struct reading`.

readings = Queue(100, raw=True, name=sys.argv[1] if sys.argv[1:] else "readings")
for _ in range(5):
    number, celsius = READING.unpack(readings.get())
    print(f"reading {number}: {celsius:.1f} C")
