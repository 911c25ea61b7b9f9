"""Failures as text, in a process that may no longer be able to import anything."""

import reprlib
import traceback


class _Short(reprlib.Repr):
    """A result may have been refused for its size, and its whole repr would be larger still."""

    repr_bytes = repr_bytearray = reprlib.Repr.repr_str

    def __init__(self) -> None:
        super().__init__()
        self.maxstring = self.maxother = 500


def short_repr(value: object) -> str:
    try:
        return _Short().repr(value)
    except Exception:
        return object.__repr__(value)


def summary_of(error: BaseException) -> str:
    try:
        message = str(error)
    except Exception:
        message = "<exception str() failed>"
    return f"{type(error).__qualname__}: {message}" if message else type(error).__qualname__


def traceback_of(error: BaseException) -> str:
    try:
        return "".join(traceback.format_exception(error))
    except Exception:  # After a chroot, say, or with no descriptor or memory to spare.
        return _without_source(error)


def _without_source(error: BaseException) -> str:
    text, step = "Traceback (most recent call last):\n", error.__traceback__
    while step:
        code = step.tb_frame.f_code
        text += f'  File "{code.co_filename}", line {step.tb_lineno}, in {code.co_name}\n'
        step = step.tb_next
    return f"{text}{summary_of(error)}\n"
