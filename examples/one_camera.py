"""One camera and three consumers of different speeds, which read its frames with no copy.

The detector is killed halfway, in the middle of a frame, and started again. Nobody else notices.
"""

import contextlib
import multiprocessing
import time

import numpy as np

from armsync import Broadcast, Event, Latest, Queue, ShutDown

SHAPE = 1080, 1920, 3
FRAMES = 60
SECONDS_PER_FRAME = 1 / 60


def camera(frames: Broadcast[bytes], status: Latest[dict[str, int]], count: int) -> None:
    for _ in range(count):
        number = status.version + 1
        with frames.reserve(int(np.prod(SHAPE))) as view:  # A real camera would write here.
            np.frombuffer(view, np.uint8)[:] = number % 256
        status.set({"frame": number})
        time.sleep(SECONDS_PER_FRAME)


def consumer(
    name: str, seconds: float, frames: Broadcast[bytes], ready: Event, reports: Queue[str]
) -> None:
    seen = 0
    with frames.subscribe() as subscription, contextlib.suppress(ShutDown):
        ready.set()
        try:
            while True:
                with subscription.receive() as view:
                    image = np.frombuffer(view, np.uint8).reshape(SHAPE)
                    time.sleep(seconds)  # However long this takes, the frame stays as it is.
                    assert image[0, 0, 0] == image[-1, -1, -1]
                seen += 1
        finally:
            reports.put(f"{name} saw {seen} frames and missed {subscription.missed}")


def main() -> None:
    frames: Broadcast[bytes] = Broadcast(maxsize=3, raw=True)
    status: Latest[dict[str, int]] = Latest()
    reports: Queue[str] = Queue()

    def start(name: str, seconds: float) -> multiprocessing.Process:
        ready = Event()
        process = multiprocessing.Process(
            target=consumer, args=(name, seconds, frames, ready, reports), daemon=True
        )
        process.start()
        ready.wait()
        return process

    consumers = [start("the recorder", 0), start("the preview", 0.1)]
    detector = start("the detector", 0.04)
    camera(frames, status, FRAMES // 2)
    detector.kill()
    detector.join()
    print(f"killed the detector at {status.get()}; {frames.subscribers} subscribers are left")
    consumers.append(start("the second detector", 0.04))
    camera(frames, status, FRAMES // 2)
    frames.shutdown()
    for process in consumers:
        process.join()
    print(*sorted(reports.get_many(len(consumers))), sep="\n")


if __name__ == "__main__":
    main()
