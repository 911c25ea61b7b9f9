"""put_nowait and get_nowait in subclasses, and a Queue in place of queue.Queue."""

import functools
import logging.config
import logging.handlers
import pickle
import queue
import sys
from unittest import mock

import pytest

import armsync

each_class = pytest.mark.parametrize(
    "cls", [armsync.SpscQueue, armsync.Queue, armsync.JoinableQueue]
)


class Doubling(armsync.Queue):
    def put(self, item, block=True, timeout=None):
        super().put(2 * item, block, timeout)


@each_class
def test_nowait_goes_through_put_and_get(cls):
    class Wrapping(cls):
        def put(self, item, block=True, timeout=None):
            super().put([item], block, timeout)

        def get(self, block=True, timeout=None):
            return "got", super().get(block, timeout)

    q = Wrapping(1)
    q.put_nowait(item=(1, 2))
    with pytest.raises(queue.Full):
        q.put_nowait(2)
    assert q.get_nowait() == ("got", [(1, 2)])
    with pytest.raises(queue.Empty):
        q.get_nowait()


def test_so_it_does_after_pickling():
    q = pickle.loads(pickle.dumps(original := Doubling()))
    q.put_nowait(2)
    assert original.get_nowait() == 4


@pytest.mark.parametrize(
    "put",
    [
        lambda self, item, **options: armsync.Queue.put(self, [item], **options),
        lambda self, item, *options: armsync.Queue.put(self, [item], *options),
        lambda self, item, wait=True: armsync.Queue.put(self, [item], wait),
        lambda self, item, timeout=None, block=True: armsync.Queue.put(self, [item], block),
    ],
)
def test_any_way_of_passing_block_will_do(put):
    q = type("Custom", (armsync.Queue,), {"put": put})(1)
    q.put_nowait(1)
    with pytest.raises(queue.Full):
        q.put_nowait(2)
    assert q.get() == [1]


def test_a_put_that_is_replaced_later_is_called():
    q = type("Plain", (armsync.Queue,), {})()
    q.put_nowait(1)
    with mock.patch.object(q, "put") as put:
        q.put_nowait(2)
    assert put.call_args == mock.call(2, False) and q.get_many(9) == [1]


def decorated(method):
    @functools.wraps(method)
    def wrapper(*args, **keywords):
        return method(*args, **keywords)

    return wrapper


@each_class
@pytest.mark.parametrize("decorate", [decorated, lambda method: method])
def test_a_put_that_is_built_on_put_nowait_runs_once(cls, decorate):
    class Newest(cls):
        @decorate
        def put(self, item, block=True, timeout=None):
            self.push_out([item])

        def push_out(self, item):
            if self.full():
                self.get_nowait()
            self.put_nowait(item)

    q = Newest(2)
    q.put(1)
    q.put(2)
    q.put_nowait(3)
    assert q.get_many(9) == [[2], [3]]


def test_a_put_that_passes_items_to_another_queue_reaches_its_put():
    class Chain(armsync.Queue):
        following = None

        def put(self, item, block=True, timeout=None):
            super().put(item := item + 1, block, timeout)
            if self.following:
                self.following.put_nowait(item)

    q = Chain()
    q.following = Chain()
    q.put(0)
    assert (q.get(), q.following.get()) == (1, 2)


@each_class
def test_a_subclass_that_overrides_both_handles_an_item_once(cls):
    class Both(cls):
        def put(self, item, block=True, timeout=None):
            super().put([item], block, timeout)

        def put_nowait(self, item):
            super().put_nowait([item])

    q = Both()
    q.put_nowait(1)
    assert q.get() == [1]


def test_a_put_that_always_blocks_is_left_out():
    class Patient(armsync.Queue):
        def put(self, item):
            super().put(item, timeout=60)

    q = Patient(1)
    q.put_nowait(1)
    with pytest.raises(queue.Full):
        q.put_nowait(2)


def test_a_queue_has_every_method_that_dict_config_looks_for():
    """Python 3.13.0 asks for all of queue.Queue's, and later versions for two."""
    wanted = {name for name in vars(queue.Queue) if not name.startswith("_")}
    assert {"join", "task_done"} < wanted
    assert [name for name in wanted if not callable(getattr(armsync.Queue(), name, None))] == []


def test_logging_works_through_a_queue():
    q, kept = armsync.Queue(), logging.handlers.BufferingHandler(10)
    if sys.version_info >= (3, 12, 5):  # Earlier ones take no queue, or only the library's own.
        settings = {"class": "logging.handlers.QueueHandler", "queue": q, "handlers": []}
        handler = logging.config.DictConfigurator({}).configure_handler(settings)
    else:
        handler = logging.handlers.QueueHandler(q)
    listener = logging.handlers.QueueListener(q, kept)
    handler.handle(logging.makeLogRecord({"msg": "frame %d", "args": (7,)}))
    assert not q.join(0)
    listener.start()
    listener.stop()
    assert [record.getMessage() for record in kept.buffer] == ["frame 7"] and q.join(0)
