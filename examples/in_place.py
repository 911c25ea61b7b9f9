"""Frames that are drawn and analysed in the queue's own memory, and so are never copied."""

import contextlib
import multiprocessing

import numpy as np

import armsync

HEIGHT, WIDTH, FRAMES = 480, 640, 60


def camera(frames: armsync.SpscQueue) -> None:
    for number in range(FRAMES):
        with frames.reserve(HEIGHT * WIDTH * 3) as view:
            frame = np.frombuffer(view, np.uint8).reshape(HEIGHT, WIDTH, 3)
            frame[:] = 0  # A real camera would read into it.
            frame[HEIGHT // 2, number * 10] = 255
    frames.shutdown()


def tracker(frames: armsync.SpscQueue) -> list[int]:
    positions = []
    with contextlib.suppress(armsync.ShutDown):
        while True:
            with frames.receive() as view:
                frame = np.frombuffer(view, np.uint8).reshape(HEIGHT, WIDTH, 3)
                positions.append(int(frame[HEIGHT // 2, :, 0].argmax()))
    return positions


if __name__ == "__main__":
    frames = armsync.SpscQueue(maxsize=4, raw=True)
    process = multiprocessing.Process(target=camera, args=(frames,))
    process.start()
    positions = tracker(frames)
    process.join()
    assert positions == [number * 10 for number in range(FRAMES)]
    print(f"tracked the dot through {len(positions)} frames")
