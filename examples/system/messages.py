"""What the programs send each other. Each must be able to import it."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Frame:
    image: np.ndarray
    exposure: float
