"""The warning that a lock has been taken over from a dead process."""

import sys
import warnings

from .errors import OwnerDiedWarning


def warn_of_death(lock: object) -> None:
    """With no registry, so that a second death is not hidden as a repeat of the first."""
    frame = sys._getframe()
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith("armsync."):
        frame = frame.f_back
    warnings.warn_explicit(
        f"the process that held {lock!r} died; what it guards may be half changed",
        OwnerDiedWarning,
        frame.f_code.co_filename,
        frame.f_lineno,
        str(frame.f_globals.get("__name__")),
    )
