"""Sets the camera's exposure, and prints the result: python exposure.py MILLISECONDS"""

import sys

import armsync

try:
    camera = armsync.Service.open("watch.exposure", timeout=30)
    print(f"the exposure is {camera.call(float(sys.argv[1]), timeout=30)} ms")
except (ValueError, TimeoutError, armsync.ServerDied) as error:
    sys.exit(str(error))
