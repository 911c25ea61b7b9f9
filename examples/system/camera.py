"""Publishes frames, and sets its exposure on request. A moving square stands in for the scene."""

import itertools
import threading
import time

import numpy as np
from messages import Frame

import armsync

frames = armsync.Broadcast(2, name="watch.frames", replace=True)
commands = armsync.Service(name="watch.exposure", replace=True)
exposure = 10.0


def set_exposure(milliseconds: float) -> float:
    """Returns what the camera could do."""
    global exposure
    if not milliseconds > 0:
        raise ValueError("the exposure must be above 0 ms")
    exposure = min(milliseconds, 33.0)
    return exposure


threading.Thread(target=commands.serve, args=[set_exposure], daemon=True).start()
for number in itertools.count():
    image, left = np.zeros((480, 640, 3), np.uint8), number * 8 % 600
    image[220:260, left : left + 40] = 255
    frames.put(Frame(image, exposure))
    time.sleep(1 / 30)
