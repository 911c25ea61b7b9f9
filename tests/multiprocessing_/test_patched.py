"""Programs that patch or extend what they use, as they may with the standard module."""

import marshal
import multiprocessing.queues
import pickle
import types
from multiprocessing import reduction
from unittest import mock

import pytest

import armsync
import armsync.multiprocessing
from support import PATIENCE

Standard = reduction.ForkingPickler


def rebuild(code):
    return types.FunctionType(marshal.loads(code), {})


class ByValue(Standard):
    def reducer_override(self, obj):
        is_lambda = isinstance(obj, types.FunctionType) and obj.__name__ == "<lambda>"
        return (rebuild, (marshal.dumps(obj.__code__),)) if is_lambda else NotImplemented


class Backwards(Standard):
    """Nothing but its own `loads` can read what it writes."""

    dumps = staticmethod(lambda obj, protocol=None: bytes(_BY_VALUE(obj))[::-1])
    loads = staticmethod(lambda data: pickle.loads(bytes(data)[::-1]))


_BY_VALUE = ByValue.dumps

RECIPES = {
    "reducer_override": (Standard, {"reducer_override": ByValue.reducer_override}),
    "dumps": (Standard, {"dumps": _BY_VALUE}),
    "dumps and loads": (Standard, {"dumps": Backwards.dumps, "loads": Backwards.loads}),
    "the class in reduction": (reduction, {"ForkingPickler": ByValue}),
    "the class in queues": (multiprocessing.queues, {"_ForkingPickler": Backwards}),
    "the class in our queues": (armsync.multiprocessing.queues, {"_ForkingPickler": Backwards}),
}


def raise_with(function):
    raise KeyError(function)


@pytest.mark.parametrize(("owner", "changes"), RECIPES.values(), ids=RECIPES)
def test_a_changed_pickler_is_obeyed_for_as_long_as_it_is_changed(mp, owner, changes):
    double, queues = (lambda number: 2 * number), [mp.Queue(), mp.JoinableQueue(), mp.SimpleQueue()]
    with mock.patch.multiple(owner, create=True, **changes):
        for queue in queues:
            queue.put(double)
            assert queue.get()(21) == 42
        with mp.Pool(1) as pool:
            assert pool.apply_async(double, [21]).get(PATIENCE) == 42
            assert pool.map(lambda number: lambda: 42, [0])[0]() == 42
            with pytest.raises(KeyError) as raised:
                pool.apply(raise_with, [double])
            assert raised.value.args[0](21) == 42
        with armsync.multiprocessing.ProcessPoolExecutor(1, mp) as executor:
            assert executor.submit(double, 21).result(PATIENCE) == 42
    with pytest.raises((AttributeError, pickle.PicklingError), match="lambda"):
        queues[0].put(double)


QUEUES, LOCKS = armsync.multiprocessing.queues, armsync.multiprocessing.synchronize
FAMILIES = [
    (armsync.Queue, armsync.JoinableQueue, "qsize"),
    (armsync.Semaphore, armsync.BoundedSemaphore, "acquire"),
    (QUEUES.Queue, QUEUES.JoinableQueue, "qsize"),
    (LOCKS.Semaphore, LOCKS.BoundedSemaphore, "acquire"),
]


@pytest.mark.parametrize(("base", "derived", "method"), FAMILIES)
def test_an_override_is_not_hidden_by_a_class_that_only_inherits(base, derived, method):
    mixin = type("Mixin", (base,), {method: lambda self: "overridden"})
    assert getattr(type("Both", (derived, mixin), {})(), method)() == "overridden"
    with mock.patch.object(base, method, return_value="patched"):
        assert getattr(derived(), method)() == "patched"


MADE = """Lock().acquire RLock().release Semaphore().acquire BoundedSemaphore().release Event().wait
    Condition().notify Condition().acquire Barrier(1).wait Queue().put JoinableQueue().join
    SimpleQueue().get Value('i').get_lock Value('i').acquire Array('i',1).get_obj"""


@pytest.mark.parametrize("autospec", [None, True])
@pytest.mark.parametrize("made", MADE.split())
def test_an_object_s_method_can_be_patched_and_comes_back(either, made, autospec):
    call, _, name = made.rpartition(".")
    obj = eval(f"either.{call}")
    before = getattr(obj, name)
    with mock.patch.object(obj, name, autospec=autospec) as patched:
        assert getattr(obj, name) is patched
    assert getattr(obj, name) == before


@pytest.mark.parametrize("name", ["Pool", "Queue", "get_context", "pool", "ProcessPoolExecutor"])
def test_the_module_s_names_can_be_patched(name):
    before = getattr(armsync.multiprocessing, name)
    with mock.patch.object(armsync.multiprocessing, name) as patched:
        assert getattr(armsync.multiprocessing, name) is patched
    assert getattr(armsync.multiprocessing, name) is before


@pytest.mark.parametrize(
    "target", ["pool.Pool", "queues.Queue", "synchronize.Lock", "sharedctypes.RawValue"]
)
def test_a_context_makes_the_class_that_was_patched_into_its_submodule(either, target):
    package = type(either).__module__.removesuffix(".context")
    with mock.patch(f"{package}.{target}") as patched:
        assert (
            getattr(either, target.partition(".")[2])(*[1] * ("Lock" not in target))
            is patched.return_value
        )
