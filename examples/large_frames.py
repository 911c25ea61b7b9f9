"""Streams 12-megapixel frames to a slow consumer, and drops those that it has no time for."""

import multiprocessing
import time

import numpy as np

import armsync

SHAPE = (3040, 4056, 3)  # The Raspberry Pi HQ camera: 37 MB a frame.
FRAMES, SECONDS_PER_FRAME = 20, 0.02

Frames = armsync.Queue[tuple[int, np.ndarray]]


def camera(frames: Frames, dropped: armsync.AtomicInt) -> None:
    sensor = np.zeros(SHAPE, np.uint8)
    for number in range(FRAMES):
        time.sleep(SECONDS_PER_FRAME)
        sensor[0, 0, 0] = number  # A real camera would fill it.
        if frames.full():  # put() waits exactly when this is true, so the camera never stalls.
            dropped.fetch_add(1)
        else:
            frames.put((number, sensor))
    frames.shutdown()


def analyse(frames: Frames) -> list[int]:
    seen = []
    for number, frame in frames.stream(copy=False):
        assert frame.shape == SHAPE and frame[0, 0, 0] == number
        time.sleep(5 * SECONDS_PER_FRAME)  # Slower than the camera.
        seen.append(number)
    return seen


if __name__ == "__main__":
    frames, dropped = Frames(maxsize=1), armsync.AtomicInt()
    process = multiprocessing.Process(target=camera, args=(frames, dropped))
    process.start()
    seen = analyse(frames)
    process.join()
    assert len(seen) + dropped.load() == FRAMES
    print(f"analysed frames {seen}, and dropped the other {dropped.load()}")
