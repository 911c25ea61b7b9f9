"""One camera and three consumers of different speeds. Each frame is copied once, by put().

The detector is killed halfway, with a frame in hand, and started again. Nobody else notices.
"""

import multiprocessing
import time
from dataclasses import dataclass

import numpy as np

from armsync import Broadcast, Event, Queue

HEIGHT, WIDTH, STRIDE = 1080, 1920, 2048  # A camera's rows are often padded.
FRAMES = 60
SECONDS_PER_FRAME = 1 / 60


@dataclass
class Frame:
    number: int
    image: np.ndarray


def camera(frames: Broadcast[Frame], numbers: range) -> None:
    buffer = np.zeros((HEIGHT, STRIDE, 3), np.uint8)
    for number in numbers:
        buffer[:] = number  # A real camera would fill it.
        frames.put(Frame(number, buffer[:, :WIDTH]))
        time.sleep(SECONDS_PER_FRAME)


def consumer(
    name: str, seconds: float, frames: Broadcast[Frame], ready: Event, reports: Queue[str]
) -> None:
    seen = 0
    # A slow consumer wants the newest frame, and not one from a backlog.
    with frames.subscribe(maxsize=1 if seconds else None) as subscription:
        ready.set()
        for frame in subscription.stream(copy=False):
            time.sleep(seconds)  # However long this takes, the frame stays as it is.
            assert frame.image[0, 0, 0] == frame.image[-1, -1, -1] == frame.number
            seen += 1
        reports.put(f"{name} saw {seen} frames and missed {subscription.missed}")


def main() -> None:
    frames: Broadcast[Frame] = Broadcast(maxsize=3)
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
    camera(frames, range(FRAMES // 2))
    detector.kill()
    detector.join()
    print(f"killed the detector; {frames.subscribers} subscribers are left")
    consumers.append(start("the second detector", 0.04))
    camera(frames, range(FRAMES // 2, FRAMES))
    frames.shutdown()
    for process in consumers:
        process.join()
    print(*sorted(reports.get_many(len(consumers))), sep="\n")


if __name__ == "__main__":
    main()
