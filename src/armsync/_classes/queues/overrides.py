"""Sending put_nowait and get_nowait through a subclass's put and get, as the standard library does.

A subclass may also be built the other way round, on the native put_nowait. Its put is then left
out, or it would handle the item twice or never end. That is so if its put is the caller, if it
overrides both methods, or if its put cannot be told not to block.
"""

from __future__ import annotations

import contextlib
import functools
import inspect
import sys
from collections.abc import Callable
from types import BuiltinMethodType, FrameType, FunctionType
from typing import Any

from ..._asyncio.polling import is_native

# What to pass after the item: by position, and by keyword.
_Arguments = tuple[tuple[bool, ...], dict[str, bool]]
_BY_POSITION: _Arguments = (False,), {}
_BY_KEYWORD: _Arguments = (), {"block": False}


def _overrides_both(cls: type, name: str) -> bool:
    methods = vars(cls).get(name), vars(cls).get(f"{name}_nowait")
    return all(method and not is_native(method) for method in methods)


@functools.lru_cache(maxsize=64)
def _how_not_to_block(cls: type, name: str, function: object, items: int) -> _Arguments | None:
    if any(_overrides_both(base, name) for base in cls.__mro__):
        return None
    if not isinstance(function, FunctionType):
        return _BY_POSITION
    signature = inspect.signature(function, follow_wrapped=False)
    for after, keywords in _BY_KEYWORD, _BY_POSITION:
        with contextlib.suppress(TypeError):
            bound = signature.bind(*range(1 + items), *after, **keywords)
            if "timeout" not in bound.arguments:
                return after, keywords
    return None


def _is_inside(handle: Any, name: str, function: object) -> bool:
    """Whether this thread is in the handle's method of that name."""
    own_code = getattr(function, "__code__", None)
    frame: FrameType | None = sys._getframe(2)
    while frame:
        code = frame.f_code
        is_method = (code.co_name == name or code is own_code) and code.co_argcount
        if is_method and frame.f_locals.get(code.co_varnames[0]) is handle:
            return True
        frame = frame.f_back
    return False


def call_without_waiting(handle: Any, name: str, *item: object, **how: bool) -> object:
    method: Callable[..., Any] = getattr(handle, name)
    if type(method) is BuiltinMethodType:
        return method(*item, False, **how)
    function = getattr(method, "__func__", None)
    cls: type = type(handle)
    arguments = _how_not_to_block(cls, name, function, len(item))
    if arguments is None or _is_inside(handle, name, function):
        return getattr(handle._native_type, name)(handle, *item, False, **how)
    return method(*item, *arguments[0], **arguments[1], **how)
