"""Turning a job's inputs into tasks, as the sender comes to them.

A task is (job, index, call). Its call is the body of a worker's message, or an exception with which
the task fails at once. No error of the inputs escapes into the sender's thread.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from multiprocessing import pool as standard
from typing import Any

from ..._base.stdlib import require
from .worker import CALL, MAP, STARMAP

require(standard, "mapstar starmapstar _helper_reraises_exception")

Task = tuple[int, int, Any]

# The worker has its own version of these helpers.
_MAPSTAR, _STARMAPSTAR = vars(standard)["mapstar"], vars(standard)["starmapstar"]
_RERAISE = vars(standard)["_helper_reraises_exception"]


def _chunks_of(inputs: Iterable[Any], size: int) -> Iterator[tuple[Any, ...]]:
    if size == 1:
        yield from zip(inputs)
        return
    inputs = iter(inputs)
    while chunk := tuple(itertools.islice(inputs, size)):
        yield chunk


def of_map(
    job: int, mapper: object, function: object, inputs: Iterable[Any], length: int, size: int
) -> Iterator[Task]:
    """As many as the result expects, whatever the inputs turn out to be."""
    style = STARMAP if mapper is _STARMAPSTAR else MAP
    chunks, last, index = _chunks_of(inputs, size), (length - 1) // size, 0
    try:
        for chunk in chunks:
            if index == last and len(chunk) == length - last * size and not next(chunks, ()):
                yield job, index, (style, function, chunk, None)
                return
            if index == last or len(chunk) < size:
                break
            yield job, index, (style, function, chunk, None)
            index += 1
        raise RuntimeError(f"the iterable did not have the {length} items of its len()")
    except GeneratorExit:
        raise
    except BaseException as error:
        for rest in range(index, last + 1):
            yield job, rest, error


class OfImap:
    """Gives its tasks out all at once, or a few at a time."""

    def __init__(
        self, job: int, function: object, inputs: Any, size: int, set_length: Callable[[int], None]
    ) -> None:
        self._job, self._function, self._size = job, function, size
        self._chunks, self._set_length = _chunks_of(inputs, size), set_length
        self._index, self._has_ended = 0, False

    def _next_call(self) -> Any:
        try:
            chunk = next(self._chunks, None)
        except BaseException as error:  # That has ended the generator.
            return error
        return chunk and (CALL if self._size == 1 else MAP, self._function, chunk, {})

    def _end(self) -> None:
        self._has_ended = True
        self._set_length(self._index)

    def next_tasks(self, count: int | None) -> Iterator[Task]:
        for _ in itertools.count() if count is None else range(count):
            if self._has_ended:
                return
            if (call := self._next_call()) is None:
                return self._end()
            self._index += 1
            yield self._job, self._index - 1, call

    def cut_off(self) -> Iterator[Task]:
        """An error stands for the inputs that are left, if there are any."""
        for job, index, _ in self.next_tasks(1):
            message = (
                "the pool was joined while `buffersize` held inputs back. Read the results first"
            )
            yield job, index, ValueError(message)
            self._end()


def of_standard(tasks: Iterable[Any], set_length: Callable[[int], None] | None) -> Iterator[Task]:
    """From what recipes such as `istarmap` put into a pool's `_taskqueue`."""
    index = -1
    for job, index, function, args, kwds in tasks:
        if function is _MAPSTAR or function is _STARMAPSTAR:
            yield job, index, (MAP if function is _MAPSTAR else STARMAP, *args[0], None)
        else:
            yield job, index, args[0] if function is _RERAISE else (CALL, function, args, kwds)
    if set_length:
        set_length(index + 1)
