"""Dataclasses, named tuples, enums and NumPy scalars arrive as pickle would deliver them."""

import copyreg
import dataclasses
import enum
import pickle
import sys
import types
from multiprocessing import reduction

import numpy as np
import pytest

import armsync
import instances
from instances import MEMBERS, RECORDS
from plain_items import QUEUE, SIGNATURE, by_pickle, check_natively, outline, stored, through
from support import python

SCALARS = [np.dtype(letter).type(1) for letter in "?bBhHiIlLefdFD"]


@pytest.mark.parametrize(
    "item", [*(cls(1.5, ["x"]) for cls in RECORDS), *MEMBERS, *SCALARS], ids=repr
)
def test_each_is_native_on_both_sides(item):
    for whole in item, [item, {"again": item}]:
        check_natively(whole, by_pickle(whole))


@pytest.mark.parametrize("cls", RECORDS)
def test_so_is_one_that_holds_a_large_array(cls):
    item = cls(np.ones((200, 300), "f4")[:, 1:], instances.Mode.ON)
    assert SIGNATURE in stored(item)[:16]
    assert outline(through(item)) == outline(by_pickle(item))


def changed(thing, **attributes):
    vars(thing).update(attributes)
    return thing


def without_first(thing):
    object.__delattr__(thing, "first")
    return thing


def in_a_cycle(thing):
    thing.first = thing
    return thing


def beside_its_dict():
    thing = instances.Plain([], [])
    return [thing, vars(thing)]


def emptied(thing):
    vars(thing).clear()
    return thing


ODD = {
    "another attribute": lambda: changed(instances.Plain(), extra=[1]),
    "no attributes": lambda: emptied(instances.Plain()),
    "a missing slot": lambda: without_first(instances.Slots(1, 2)),
    "a missing frozen slot": lambda: without_first(instances.FrozenSlots(1, 2)),
    "its own reducer": lambda: changed(instances.Plain(), __reduce_ex__=lambda _: (int, ())),
    "its own state": lambda: changed(instances.Plain(), __getstate__=lambda: {"first": 9}),
    "a tuple with attributes": lambda: changed(instances.Pair(1, 2), extra=3),
    "a tuple of another length": lambda: tuple.__new__(instances.Typed, [1]),
    "a cycle": lambda: in_a_cycle(instances.Plain()),
    "a cycle of slots": lambda: in_a_cycle(instances.Slots()),
    "beside its dict": beside_its_dict,
    "as keys": lambda: {instances.Frozen(1): 1, instances.Mode.ON: 2, instances.Typed(): 3},
    "combined flags": lambda: [instances.Option.A | instances.Option.B, instances.Option(0)],
    "a class": lambda: [instances.Plain(), instances.Plain, instances.Mode],
}


def outcome(function, *arguments):
    try:
        return outline(function(*arguments))
    except Exception as error:
        return type(error)


@pytest.mark.parametrize("kind", ODD)
def test_an_odd_one_is_as_pickle_gives_it(kind):
    assert outcome(through, ODD[kind]()) == outcome(by_pickle, ODD[kind]())


@pytest.fixture
def module(monkeypatch):
    """The same classes, made afresh, so that a test may change them."""
    fresh = types.ModuleType("fresh_instances")
    monkeypatch.setitem(sys.modules, fresh.__name__, fresh)
    with open(instances.__file__) as source:
        exec(source.read(), vars(fresh))
    return fresh


def new_base(cls):
    base = type("Base", cls.__bases__, {"__slots__": (), "__reduce_ex__": lambda *_: (int, ())})
    cls.__bases__ = (base,)


def refuse(*_):
    raise ZeroDivisionError


def setting(name, value, on=lambda cls: cls):
    return lambda cls, _: type.__setattr__(on(cls), name, value)


CHANGES = {
    **{
        name: setting(name, refuse)
        for name in (
            *("__reduce__", "__reduce_ex__", "__getstate__", "__setstate__", "__getnewargs__"),
            *("__getnewargs_ex__", "__new__", "__getattribute__", "__getattr__"),
        )
    },
    "__setattr__": setting("__setattr__", refuse),
    "__iter__": setting("__iter__", refuse),
    "a property": setting("first", property(lambda _: 8, lambda *_: None)),
    "a new name": setting("__qualname__", "Other"),
    "a new module": setting("__module__", "instances"),
    "deleted": lambda cls, patch: patch.delattr(sys.modules[cls.__module__], cls.__name__),
    "redefined": lambda cls, patch: patch.setattr(
        sys.modules[cls.__module__], cls.__name__, getattr(instances, cls.__name__)
    ),
    "a new module object": lambda cls, patch: patch.setitem(sys.modules, cls.__module__, instances),
    "copyreg": lambda cls, patch: patch.setitem(copyreg.dispatch_table, cls, lambda _: (int, ())),
}


def item_of(module, name):
    cls = getattr(module, name)
    return next(iter(cls)) if issubclass(cls, enum.Enum) else cls(1, 2)


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_to_a_class_has_the_effect_that_it_has_on_pickle(change, module, monkeypatch):
    def result(function, *arguments):
        try:
            made = function(*arguments)
        except Exception as error:
            return type(error)
        with monkeypatch.context() as patch:
            for hook in "__getattribute__", "__getattr__", "__iter__":
                if vars(type(made)).get(hook) is refuse:
                    patch.delattr(type(made), hook)
            return outline(made)

    names = "Plain", "Derived", "Frozen", "Slots", "FrozenSlots", "Typed", "Pair", "Mode"
    for name, item in [(name, item_of(module, name)) for name in names]:
        check_natively(item, item)
        cls = type(item)
        QUEUE.put(item)
        before = pickle.dumps(item, 5)
        with monkeypatch.context() as patch:
            attributes, qualname = dict(vars(cls)), cls.__qualname__
            CHANGES[change](cls, patch)
            assert result(QUEUE.get_nowait) == result(pickle.loads, before), name
            assert result(through, item) == result(by_pickle, item), name
            for key in vars(cls).keys() - attributes.keys():
                type.__delattr__(cls, key)
            for key, value in attributes.items():
                if key not in vars(cls) or vars(cls)[key] is not value:
                    type.__setattr__(cls, key, value)
            cls.__qualname__ = qualname


def test_so_does_a_change_to_a_base_or_a_new_base(module):
    item = module.Derived(1, 2)
    check_natively(item, item)
    module.Plain.__getstate__ = lambda _: {"first": "from the base"}
    assert through(item).first == "from the base"
    item = module.DerivedSlots(1, 2)
    check_natively(item, item)
    new_base(module.DerivedSlots)
    assert through(item) == 0


def test_a_reducer_of_multiprocessing_applies(monkeypatch):
    for item in instances.Plain(), instances.Mode.ON, np.float32(1):
        check_natively(item, item)
        monkeypatch.setitem(
            reduction.ForkingPickler._extra_reducers, type(item), lambda _: (str, ("reduced",))
        )
        assert through(item) == "reduced"


def test_nothing_that_loading_does_is_done_twice(module):
    calls = []
    module.Plain.__del__ = lambda _: calls.append("del")
    module.Frozen.__hash__ = lambda _: calls.append("hash") or 1
    item = [module.Plain(), {module.Frozen(): 1}, {tuple(range(100)): "too large a key"}]
    calls.clear()
    arrived = through(item)
    assert calls == ["hash"] and len(arrived) == 3


def test_a_local_class_is_refused_as_by_pickle():
    local = dataclasses.make_dataclass("Local", ["x"])
    assert outcome(through, local(1)) is outcome(by_pickle, local(1)) is pickle.PicklingError


def test_an_interruption_while_learning_loses_nothing(module, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    item, recipes = module.Plain(1, 2), sys.modules["armsync._shm.recipes"]
    for function, call in ("to_send", lambda: QUEUE.put(item)), ("to_load", QUEUE.get_nowait):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as failure:
            patch.setattr(recipes, function, interrupt)
            call()
        assert QUEUE.empty()
        if function == "to_send":
            QUEUE.put(item)
    assert failure.value.load_item() == item


def test_more_classes_than_it_keeps(module):
    made = []
    for number in range(300):
        cls = type(f"Class{number}", (module.Plain,), {"__module__": module.__name__})
        setattr(module, cls.__name__, cls)
        made.append(cls(number))
    for item in [made, *made, *made]:
        assert through(item) == item


def test_a_spawned_child_and_its_parent_share_the_classes_of_main(tmp_path):
    program = """
import dataclasses, multiprocessing, armsync

@dataclasses.dataclass
class Frame:
    number: int

def echo(there, back):
    for frame in there.stream():
        back.put(Frame(frame.number + 1) if type(frame) is Frame else None)

if __name__ == "__main__":
    there, back = armsync.Queue(), armsync.Queue()
    child = multiprocessing.get_context("spawn").Process(target=echo, args=(there, back))
    child.start()
    there.put_many(map(Frame, range(3))), there.shutdown(), child.join()
    assert back.get_many(3) == [Frame(1), Frame(2), Frame(3)]
    print("same")
"""
    (tmp_path / "program.py").write_text(program)
    assert python(tmp_path / "program.py").stdout == "same\n"


def test_a_receiver_imports_the_module_of_a_class(name):
    armsync.Queue(name=name).put_many([instances.Slots(1, instances.Mode.ON)] * 2)
    program = "import armsync, sys; print(armsync.Queue(name=sys.argv[1]).get_many(2))"
    path = ":".join([instances.__file__.rpartition("/")[0], *sys.path])
    assert python("-c", program, name, PYTHONPATH=path).stdout.count("<Mode.ON: 'on'>") == 2
