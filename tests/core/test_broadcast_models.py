"""Broadcast and Latest against plain models, near the wrap of their positions."""

import contextlib
import queue

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import armsync
from support import scale
from wrapping import near_wrap

sizes = st.sampled_from([0, 1, 64, 128, 129, 1025, 5000, 40_000, 300_000]) | st.integers(0, 2000)
choices = st.integers(0, 99)


class Machine(RuleBasedStateMachine):
    """Items in hand must stay as they are, whatever else happens."""

    def __init__(self):
        super().__init__()
        self.items, self.in_hand = [], []

    def new_item(self, size):
        return ((b"%07d," % len(self.items)) * (size // 8 + 1))[:size]

    def write(self, writer, put, size, lends):
        item = self.new_item(size)
        if lends:
            with writer.reserve(size, block=False) as view:
                view[:] = item
        else:
            put(item)
        self.items.append(item)

    def read(self, reader, expected, holds):
        if expected is None:
            with pytest.raises(queue.Empty):
                reader.get(False)
        elif holds:
            block = reader.receive(False)
            self.in_hand.append((block, block.__enter__(), expected))
        else:
            assert reader.get(False) == expected

    def drop_reservation(self, writer, size):
        with contextlib.suppress(KeyError, queue.Full), writer.reserve(size, block=False) as view:
            view[:] = bytes(size)
            raise KeyError

    @precondition(lambda self: self.in_hand)
    @rule(which=choices)
    def let_go(self, which):
        self.in_hand.pop(which % len(self.in_hand))[0].__exit__(None, None, None)

    @invariant()
    def items_in_hand_are_whole(self):
        assert all(view == item for _, view, item in self.in_hand)


class Reader:
    def __init__(self, subscription, start):
        self.subscription, self.next, self.missed = subscription, start, 0


class BroadcastMachine(Machine):
    @initialize(
        maxsize=st.sampled_from([1, 2, 5, 40, 150]), blocks=st.booleans(), wraps=st.booleans()
    )
    def create(self, maxsize, blocks, wraps):
        self.channel = armsync.Broadcast(maxsize, overflow="block" if blocks else "drop")
        self.maxsize, self.blocks, self.readers, self.wraps = maxsize, blocks, [], wraps
        if wraps:  # Then items seem to have gone before, so history needs enough real ones.
            near_wrap(self.channel, maxsize + 5)
            self.put(8, False, maxsize)

    @rule(size=sizes, lends=st.booleans(), count=st.sampled_from([1, 1, 3, 70]))
    def put(self, size, lends, count):
        for _ in range(count if size < 10_000 else 1):
            if self.blocks and any(len(self.items) - r.next >= self.maxsize for r in self.readers):
                with pytest.raises(queue.Full):
                    self.write(self.channel, self.channel.put_nowait, size, lends)
                return
            self.write(self.channel, self.channel.put_nowait, size, lends)
            for reader in self.readers:
                if len(self.items) - reader.next > self.maxsize:
                    reader.next += 1
                    reader.missed += 1

    @rule(size=sizes)
    def change_mind(self, size):
        self.drop_reservation(self.channel, size)

    @precondition(lambda self: len(self.readers) < 5)
    @rule(history=st.sampled_from([0, 1, 3, 100]))
    def subscribe(self, history):
        start = max(len(self.items) - min(history, self.maxsize), 0)
        self.readers.append(Reader(self.channel.subscribe(history=history), start))

    @precondition(lambda self: self.readers)
    @rule(which=choices, holds=st.booleans(), count=st.sampled_from([1, 4, 80]))
    def get(self, which, holds, count):
        reader = self.readers[which % len(self.readers)]
        for _ in range(count):
            has_one = reader.next < len(self.items)
            assert bool(armsync.wait([reader.subscription], 0)) == has_one
            holds = holds and len(self.in_hand) < 20
            self.read(reader.subscription, self.items[reader.next] if has_one else None, holds)
            reader.next += has_one

    @precondition(lambda self: self.readers)
    @rule(which=choices)
    def close(self, which):
        self.readers.pop(which % len(self.readers)).subscription.close()

    @invariant()
    def counts_are_exact(self):
        assert self.channel.subscribers == len(self.readers)
        for reader in self.readers:
            counts = reader.subscription.qsize(), reader.subscription.missed
            assert counts == (len(self.items) - reader.next, reader.missed)


class LatestMachine(Machine):
    @initialize(wraps=st.booleans())
    def create(self, wraps):
        self.latest = near_wrap(armsync.Latest()) if wraps else armsync.Latest()
        self.first = self.latest.version

    @rule(size=sizes, lends=st.booleans(), count=st.sampled_from([1, 1, 70]))
    def set(self, size, lends, count):
        def set_it(item):
            assert self.latest.set(item) == self.first + len(self.items) + 1

        for _ in range(count if size < 10_000 else 1):
            self.write(self.latest, set_it, size, lends)

    @rule(size=sizes)
    def change_mind(self, size):
        self.drop_reservation(self.latest, size)

    @rule(holds=st.booleans())
    def get(self, holds):
        self.read(self.latest, self.items[-1] if self.items else None, holds)

    @rule(behind=st.integers(-1, 3))
    def wait(self, behind):
        version = self.first + len(self.items)
        assert self.latest.version == version
        if behind > 0 and self.items:
            assert self.latest.wait(max(version - behind, 0), 0) == (version, self.items[-1])
        else:
            with pytest.raises(queue.Empty):
                self.latest.wait(version - min(behind, 0), 0)


TestBroadcast, TestLatest = BroadcastMachine.TestCase, LatestMachine.TestCase
TestBroadcast.settings = settings(max_examples=scale(60, 8))
TestLatest.settings = settings(max_examples=scale(25, 4))
