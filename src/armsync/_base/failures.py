"""Failures as text, in a process that may no longer be able to import anything."""

import contextlib
import pickle
import reprlib

from .errors import ServiceError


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
        import traceback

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


def bytes_for_failure(error: object, raw: bool) -> bytes:
    """A Service's failure: text, and unless it is raw, a NUL and then any pickle."""
    if not isinstance(error, BaseException):
        raise TypeError(f"fail() takes an exception, not {type(error).__name__}")
    text = (summary_of(error) if raw else traceback_of(error)).replace("\0", "\\0")
    data = text.rstrip("\n").encode(errors="backslashreplace")
    with contextlib.suppress(Exception):
        return data if raw else data + b"\0" + pickle.dumps(error, 5)
    return data


def error_from(data: bytes, raw: bool, is_awaited: bool) -> Exception:
    """What the caller raises. It is never one that would end its program or its task quietly."""
    text, _, pickled = data.partition(b"\0")
    as_text = ServiceError(text.decode(errors="replace"))
    with contextlib.suppress(Exception):
        error = pickle.loads(pickled) if pickled and not raw else None
        if isinstance(error, Exception) and not (is_awaited and isinstance(error, StopIteration)):
            BaseException.__setattr__(error, "__cause__", as_text)
            return error
    return as_text
