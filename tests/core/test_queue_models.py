"""Each structure against a plain Python model, one step at a time."""

import collections
import queue

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import armsync
from support import light_traffic, scale
from wrapping import near_wrap

fractions = st.one_of(st.floats(0, 0.03), st.floats(0, 1), st.just(1.0))


class QueueModel(RuleBasedStateMachine):
    cls = armsync.SpscQueue
    most_leases = 1

    @initialize(
        maxsize=st.integers(0, 6),
        size=st.sampled_from([1024, 1500, 4096, 20_000]),
        wraps=st.booleans(),
    )
    def create(self, maxsize, size, wraps):
        self.start(self.cls(maxsize, buffer_size=size), wraps)

    def start(self, subject, wraps):
        self.queue, self.longest = subject, subject.max_item_size
        if wraps:
            near_wrap(self.queue)
        self.items, self.writing, self.reading = collections.deque(), [], []
        self.serial, self.shut = 0, False

    def payload(self, fraction):
        self.serial += 1
        return bytes([self.serial % 251]) * int(fraction * self.longest)

    def check_refusal(self, error, size):
        assert isinstance(error, armsync.ShutDown) == self.shut or (
            self.writing and self.most_leases == 1
        )
        at_maxsize = 0 < self.queue.maxsize <= len(self.items)
        if not (self.shut or at_maxsize or (self.writing and self.most_leases == 1)):
            held = [*self.items, *(item for *_, item in self.writing + self.reading)]
            free = 2 * self.queue.max_item_size - sum(len(item) + 128 for item in held)
            assert held and free < self.most_waste(held, size + 128)

    def most_waste(self, held, size):
        """A gap too short for this item, and the end of the ring that some item has skipped."""
        return size + max(size, *(len(item) + 16 for item in held))

    @rule(fraction=fractions)
    def put(self, fraction):
        item = self.payload(fraction)
        try:
            self.queue.put_nowait(item)
        except (queue.Full, armsync.ShutDown) as error:
            self.check_refusal(error, len(item))
        else:
            self.items.append(item)
            assert not self.shut and (
                not self.queue.maxsize or len(self.items) <= self.queue.maxsize
            )

    @precondition(lambda self: not self.shut)
    @rule(sizes=st.lists(st.floats(0, 0.02), max_size=50))
    def put_many(self, sizes):
        items = [self.payload(fraction) for fraction in sizes]
        sent = self.queue.put_many(items, block=False)
        self.items.extend(items[:sent])
        if sent < len(items):
            self.check_refusal(queue.Full(), len(items[sent]))

    @precondition(lambda self: len(self.reading) < self.most_leases)
    @rule(most=st.integers(1, 40))
    def get_many(self, most):
        if self.items:
            expected = [self.items.popleft() for _ in range(min(most, len(self.items)))]
            assert (self.queue.get_many(most) if most > 1 else [self.queue.get()]) == expected
        else:
            with pytest.raises(armsync.ShutDown if self.shut else queue.Empty):
                self.queue.get_nowait()

    @precondition(lambda self: len(self.writing) < self.most_leases)
    @rule(fraction=fractions)
    def reserve(self, fraction):
        item = self.payload(fraction)
        lease = self.queue.reserve(len(item), block=False)
        try:
            view = lease.__enter__()
        except (queue.Full, armsync.ShutDown) as error:
            self.check_refusal(error, len(item))
        else:
            view[:] = item
            self.writing.append((lease, view, item))

    @precondition(lambda self: self.writing)
    @rule(which=st.integers(0, 9), fails=st.booleans())
    def end_reservation(self, which, fails):
        lease, _, item = self.writing.pop(which % len(self.writing))
        if fails:
            lease.__exit__(KeyError, KeyError(), None)
        elif self.shut:
            with pytest.raises(armsync.ShutDown):
                lease.__exit__(None, None, None)
        else:
            lease.__exit__(None, None, None)
            self.items.append(item)

    @precondition(lambda self: self.items and len(self.reading) < self.most_leases)
    @rule()
    def receive(self):
        lease = self.queue.receive()
        self.reading.append((lease, lease.__enter__(), self.items[0]))
        if self.most_leases > 1:  # An SpscQueue counts the item until the block ends.
            self.items.popleft()

    @precondition(lambda self: self.reading)
    @rule(which=st.integers(0, 9))
    def end_receipt(self, which):
        self.reading.pop(which % len(self.reading))[0].__exit__(None, None, None)
        if self.most_leases == 1 and self.items:
            self.items.popleft()

    @precondition(lambda self: self.serial > 60)
    @rule(immediate=st.booleans())
    def shutdown(self, immediate):
        self.queue.shutdown(immediate)
        self.shut = True
        if immediate:
            self.items.clear()

    @invariant()
    def agrees(self):
        assert (self.queue.qsize(), self.queue.empty()) == (len(self.items), not self.items)
        assert all(bytes(view) == item for _, view, item in self.writing + self.reading)
        if 0 < self.queue.maxsize <= len(self.items):
            assert self.queue.full()
        if not (self.items or self.writing or self.reading):
            assert not self.queue.full()


class ManyEndedModel(QueueModel):
    cls = armsync.Queue
    most_leases = 4

    def most_waste(self, held, size):
        """Every gap between the held items is too short."""
        return (len(held) + 1) * size


class ElasticModel(QueueModel):
    """Sizes run from nothing to a hundred times the first slab."""

    @initialize(
        maxsize=st.sampled_from([0, 0, 1, 2, 6, 300]),
        longest=st.sampled_from([300, 40_000, 3 << 20]),
        wraps=st.booleans(),
    )
    def create(self, maxsize, longest, wraps):
        self.start(self.cls(maxsize), wraps)
        self.longest = longest

    def is_full(self):
        if self.queue.maxsize:
            return len(self.items) >= self.queue.maxsize
        if self.cls is armsync.SpscQueue:
            return sum(8 + len(item) + -len(item) % 8 for item in self.items) >= 16 << 20
        return sum(max(1, -(-len(item) // 128)) for item in self.items) >= 109_226

    def check_refusal(self, error, size):
        end_is_taken = self.writing and self.most_leases == 1
        assert isinstance(error, armsync.ShutDown) == self.shut or end_is_taken
        assert self.shut or end_is_taken or self.is_full()

    @precondition(lambda self: not (self.shut or self.is_full() or self.writing))
    @rule(size=st.sampled_from([1 << 20, 17 << 20]))
    def put_a_frame(self, size):
        self.items.append(b"f" * size)
        self.queue.put_nowait(self.items[-1])

    @precondition(
        lambda self: not (self.shut or self.writing) and self.most_leases > len(self.reading)
    )
    @rule()
    def drain_and_shrink(self):
        if self.items:
            self.get_many(len(self.items))
        light_traffic(self.queue, 300)

    @invariant()
    def is_full_exactly_then(self):
        assert self.queue.full() == self.is_full()


class ManyEndedElasticModel(ElasticModel):
    cls = armsync.Queue
    most_leases = 4


class StackModel(RuleBasedStateMachine):
    @initialize(maxsize=st.integers(1, 6), item_size=st.integers(0, 20), wraps=st.booleans())
    def create(self, maxsize, item_size, wraps):
        self.stack, self.items = armsync.Stack(maxsize, item_size=item_size), []
        if wraps:
            near_wrap(self.stack)

    @rule(item=st.binary(max_size=22))
    def push(self, item):
        if len(item) > self.stack.item_size:
            with pytest.raises(ValueError, match="item_size"):
                self.stack.push(item)
        elif len(self.items) == self.stack.maxsize:
            with pytest.raises(queue.Full):
                self.stack.push(item)
        else:
            self.stack.push(bytearray(item))
            self.items.append(item)

    @rule()
    def pop(self):
        assert self.stack.empty() == (not self.items)
        if self.items:
            assert self.stack.pop() == self.items.pop()
        else:
            with pytest.raises(queue.Empty):
                self.stack.pop()


TestSpscQueue = QueueModel.TestCase
TestQueue = ManyEndedModel.TestCase
TestElasticSpscQueue = ElasticModel.TestCase
TestElasticQueue = ManyEndedElasticModel.TestCase
TestElasticSpscQueue.settings = TestElasticQueue.settings = settings(max_examples=scale(15, 4))
TestStack = StackModel.TestCase
