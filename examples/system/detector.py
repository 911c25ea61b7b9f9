"""Publishes the column in which it last saw movement."""

import itertools

import armsync

sighting = armsync.Latest(name="watch.sighting")
while True:  # The stream ends only if a camera with other settings replaces the Broadcast.
    with armsync.Broadcast.open("watch.frames").subscribe(maxsize=1) as newest:
        for before, frame in itertools.pairwise(newest.stream(copy=False)):
            columns = (frame.image[::4, :, 1] != before.image[::4, :, 1]).nonzero()[1]
            if columns.size:
                sighting.set(int(columns.mean()))
