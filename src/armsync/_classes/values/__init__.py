"""Value and Array. This is imported at first use, since a Python may have no ctypes."""
