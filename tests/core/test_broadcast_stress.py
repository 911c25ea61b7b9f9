"""Racing writers and readers of a Broadcast and a Latest, some of which are stopped or killed."""

import contextlib
import queue

import pytest

import armsync
from support import Flag, memory_of, scale, wait_until

MIB = 1 << 20
FRAME = 8 * MIB


def item_for(number):
    return number.to_bytes(8) * (1 + number * 7 % 300)


def number_in(item):
    number = int.from_bytes(item[:8])
    assert item == item_for(number), "a torn item"
    return number


def read(reader, lends):
    if not lends:
        return number_in(reader.get())
    with reader.receive() as view:
        return number_in(bytes(view))


def write(writer, put, number):
    if number % 4 < 2:
        return put(item_for(number))
    with writer.reserve(len(item_for(number))) as view:
        view[:] = item_for(number)


@pytest.mark.parametrize("overflow", ["drop", "block"])
def test_all_readers_see_one_order_and_account_for_every_item(overflow, start, no_slices):
    channel, each = armsync.Broadcast(4, overflow=overflow), scale(5000, 500)

    def writer(first):
        for number in range(first, 2 * each, 2):
            write(channel, channel.put, number)

    def reader(subscription, lends):
        numbers = []
        with contextlib.suppress(armsync.ShutDown):
            while True:
                numbers.append(read(subscription, lends))
        return numbers, subscription.missed

    subscriptions = [channel.subscribe() for _ in range(3)]
    readers = [start(reader, each, index % 2) for index, each in enumerate(subscriptions)]
    for job in [start(writer, first) for first in (0, 1)]:
        job.result()
    channel.shutdown()
    results = [job.result() for job in readers]
    common = set.intersection(*(set(numbers) for numbers, _ in results))
    for numbers, missed in results:
        assert len(numbers) + missed == 2 * each and not (missed and overflow == "block")
        assert all(
            own == sorted(set(own)) for own in ([n for n in numbers if n % 2 == i] for i in (0, 1))
        )
        assert [n for n in numbers if n in common] == [n for n in results[0][0] if n in common]


def test_a_version_always_means_the_same_whole_item(start, no_slices):
    latest, each = armsync.Latest(), scale(5000, 500)

    def writer(first):
        return {latest.set(item_for(number)): number for number in range(first, 2 * each, 2)}

    def reader():
        seen, version = {}, 0
        while version < 2 * each:
            newer, item = latest.wait(version)
            assert newer > version
            seen[version := newer] = number_in(item)
            read(latest, lends=True)
        return seen

    readers = [start(reader) for _ in range(2)]
    first, second = (job.result() for job in [start(writer, first) for first in (0, 1)])
    assert sorted([*first, *second]) == [*range(1, 2 * each + 1)]
    assert all(job.result().items() <= (first | second).items() for job in readers)


def ends_of(kind):
    """The object, its way to put, and a way to make a reader."""
    if kind == "Latest":
        latest = armsync.Latest()
        return latest, latest.set, lambda: latest
    channel = armsync.Broadcast(2, overflow=kind)
    return channel, channel.put, lambda: channel.subscribe(history=1)


@pytest.mark.parametrize("kind", ["drop", "Latest"])
def test_stopped_peers_hold_nobody_up_and_keep_only_their_own_item(kind, crew):
    (thing, put, new_reader), inside, leave = ends_of(kind), [Flag(), Flag()], Flag()
    put(b"o" * MIB)

    def reader():
        with new_reader().receive() as view:
            inside[0].set(), leave.wait()
            return view == b"o" * MIB

    def writer():
        with thing.reserve(MIB) as view:
            inside[1].set(), leave.wait()
            view[-4:] = b"late"

    peers, mine = [crew.process(reader), crew.process(writer)], new_reader()
    for flag, peer in zip(inside, peers, strict=True):
        flag.wait(), peer.stop()
    read_back = []
    for number in range(100):
        put(bytes([number]) * MIB)
        read_back.append(mine.get(False)[0])
    assert read_back[-1] in (98, 99) and memory_of(thing) < 9 * MIB
    leave.set(), peers[0].resume(), peers[1].resume()
    assert [peer.result() for peer in peers] == [True, None]
    assert new_reader().get(False)[-4:] == b"late"


def test_a_writer_waits_for_a_stopped_reader_and_not_for_a_killed_one(crew):
    channel, kept = armsync.Broadcast(1, overflow="block"), []
    reader = crew.holding(lambda: kept.append(channel.subscribe()))
    reader.stop()
    channel.put(1)
    with pytest.raises(queue.Full):
        channel.put(2, timeout=0.06)
    writer = crew.thread(channel.put, 2).asleep()
    reader.kill()
    assert channel.subscribers == 0 and writer.result() is None


def test_the_reader_slots_of_the_dead_come_back_and_holders_leave_pins_to_others(crew):
    channel, kept = armsync.Broadcast(), []
    channel.put(b"item")

    def take_all():
        for _ in range(4):
            kept[:0] = readers = [channel.subscribe(history=1) for _ in range(64)]
            kept.extend(reader.receive() for reader in readers)
            [block.__enter__() for block in kept[-64:]]
            [reader.close() for reader in readers]
        kept.extend(channel.subscribe(history=1) for _ in range(63))

    holder = crew.holding(take_all)
    last = channel.subscribe(history=1)
    with pytest.raises(RuntimeError, match="64 subscribers"):
        channel.subscribe()
    assert last.get() == b"item"
    holder.kill()
    assert channel.subscribe(history=1).get() == b"item"


@pytest.mark.parametrize(("kind", "kills"), [("drop", 1000), ("block", 100), ("Latest", 300)])
def test_random_kills_tear_nothing_and_the_memory_comes_back(kind, kills, crew):
    """Its frames alone are more than an object keeps in reserve, so any lost one would show."""
    (thing, _, new_reader), serial, seen = ends_of(kind), armsync.AtomicInt(), armsync.AtomicInt()

    def writer():
        while True:
            number = serial.fetch_add(1).to_bytes(8)
            with thing.reserve(FRAME if number[-1] % 2 else 100) as view:
                view[:8] = view[-8:] = number

    def reader():
        mine = new_reader()
        while True:
            with mine.receive() as view:
                assert bytes(view[:8]) == view[-8:]
            seen.fetch_add(1)

    def settled_memory():
        for _ in range(300):
            with thing.reserve(FRAME):
                pass
        return memory_of(thing)

    at_first, roles = settled_memory(), [writer, writer, reader, reader]
    crew.kill_at_random(roles, scale(kills, 20), seen, 20)
    wait_until(lambda: settled_memory() < at_first + MIB)
    assert getattr(thing, "subscribers", 0) == 0
