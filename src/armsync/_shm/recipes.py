"""Which classes the native codec may pickle and load by itself. See csrc/python/codec/recipes.h.

A recipe is (subject, kind, the name in a GLOBAL, fields, facts). Each fact is (owner, key, value):
what a dict, a class or a module has under that key, or with no key a class's bases. Any doubt
leaves a class to pickle.
"""

import abc
import collections
import copyreg
import enum
import operator
import sys
import types
from typing import Any

from .._base import stdlib

ABSENT = object()

(
    _BY_PICKLE,
    _ATTRIBUTES,  # cls.__new__(cls), and a dict as its state.
    _SLOTS,  # The same, with (None, a dict).
    _FROZEN_SLOTS,  # The same, with a list.
    _NAMED_TUPLE,  # cls.__new__(cls, *items)
    _MEMBER_BY_VALUE,  # cls(value)
    _MEMBER_BY_NAME,  # getattr(cls, name), as early releases of Python 3.11 have it.
    _SCALAR,  # operator.getitem(an array with no axes, ())
    _GETATTR,
    _GETITEM,
) = range(10)

_IMMUTABLE = 1 << 8  # In a class's __flags__.
_METACLASSES = (type, abc.ABCMeta, enum.EnumType)

_Plan = tuple[int, tuple[Any, ...]]  # A kind, and its fields.
_Recipe = tuple[object, int, bytes, tuple[Any, ...], tuple[tuple[object, object, object], ...]]
_NO_PLAN: _Plan = _BY_PICKLE, ()


def _is_written_in_python(thing: Any) -> bool:
    return any(type(thing) is each for each in _METACLASSES) and not thing.__flags__ & _IMMUTABLE


def _inherited(cls: type, name: str) -> Any:
    return next((vars(base)[name] for base in cls.__mro__ if name in vars(base)), ABSENT)


def _is_built_in(cls: type, *names: str) -> bool:
    """Whether no class that is written in Python defines any of these."""
    mutable = (base for base in cls.__mro__ if not base.__flags__ & _IMMUTABLE)
    return not any(name in vars(base) for base in mutable for name in names)


class _Facts(list[tuple[object, object, object]]):
    def entry(self, owner: Any, key: object) -> Any:
        value = (owner if isinstance(owner, dict) else vars(owner)).get(key, ABSENT)
        self.append((owner, key, value))
        return value

    def find(self, module: str, qualname: str) -> Any:
        found = self.entry(sys.modules, sys.intern(module))
        for name in qualname.split("."):
            if type(found) is not types.ModuleType and not _is_written_in_python(found):
                return ABSENT
            found = self.entry(found, sys.intern(name))
        return found

    def inherited(self, cls: type, name: str) -> Any:
        for base in cls.__mro__:
            if not base.__flags__ & _IMMUTABLE:
                self.entry(base, name)
            if name in vars(base):
                return vars(base)[name]
        return ABSENT

    def are_usual(self, cls: type, *names: str) -> bool:
        return all(self.inherited(cls, name) is vars(object).get(name, ABSENT) for name in names)

    def are_slots(self, cls: type, names: tuple[str, ...]) -> bool:
        found = (self.inherited(cls, name) for name in names)
        return bool(names) and all(type(each) is types.MemberDescriptorType for each in found)

    def have_no_reducer(self, cls: type) -> bool:
        tables = copyreg.dispatch_table, stdlib.FORKING_TABLE
        return all(self.entry(each, cls) is ABSENT and type(cls) not in each for each in tables)


def _dataclass(cls: type, facts: _Facts, sends: bool) -> _Plan:
    dataclasses = vars(sys.modules["dataclasses"])
    is_simple = all(
        base is object or base.__module__ == "typing" or not base.__flags__ & _IMMUTABLE
        for base in cls.__mro__
    )
    if not is_simple or not (_Facts() if sends else facts).are_usual(cls, "__new__"):
        return _NO_PLAN
    try:
        object.__getstate__(object.__new__(cls))  # This makes the list of its slots.
    except TypeError:  # It is abstract, or a native base has state of its own.
        return _NO_PLAN
    slots = tuple(map(sys.intern, vars(cls).get("__slotnames__") or ()))
    hook = "__getstate__" if sends else "__setstate__"
    method = facts.inherited(cls, hook)
    if method is dataclasses.get(f"_dataclass_{hook.strip('_')}"):
        facts.inherited(cls, "__dataclass_fields__")
        names = tuple(sys.intern(field.name) for field in dataclasses["fields"](cls))
        is_plain = not cls.__dictoffset__ and facts.are_slots(cls, names)
        return (_FROZEN_SLOTS, names) if is_plain else _NO_PLAN
    if method is not vars(object).get(hook, ABSENT):
        return _NO_PLAN
    if slots:
        is_plain = not cls.__dictoffset__ and facts.are_slots(cls, slots)
        is_plain = is_plain and (sends or facts.are_usual(cls, "__setattr__"))
        return (_SLOTS, slots) if is_plain else _NO_PLAN
    has_dict = type(_inherited(cls, "__dict__")) is types.GetSetDescriptorType
    return (_ATTRIBUTES, ()) if has_dict else _NO_PLAN


def _named_tuple(cls: type, facts: _Facts, sends: bool) -> _Plan:
    if sends:
        code = getattr(facts.inherited(cls, "__getnewargs__"), "__code__", ABSENT)
        is_plain = (
            code in collections.namedtuple.__code__.co_consts
            and facts.inherited(cls, "__iter__") is vars(tuple)["__iter__"]
            and facts.are_usual(cls, "__getstate__")
        )
        return (_NAMED_TUPLE, ("__dict__",) * bool(cls.__dictoffset__)) if is_plain else _NO_PLAN
    new = getattr(facts.inherited(cls, "__new__"), "__func__", None)
    if not isinstance(new, types.FunctionType) or new.__code__.co_names != ("_tuple_new",):
        return _NO_PLAN
    is_plain = new.__globals__.get("__name__", "").startswith("namedtuple_")
    return (_NAMED_TUPLE, new.__code__.co_varnames[1:]) if is_plain else _NO_PLAN


def _enum(cls: Any, facts: _Facts, sends: bool) -> _Plan:
    dicts = tuple(vars(cls).get(name) for name in ("_value2member_map_", "_member_map_"))
    if not all(type(each) is dict and each for each in dicts):
        return _NO_PLAN
    if not sends:  # Comparing any other values might run Python code.
        is_plain = all(type(value) in (int, str, float, tuple) for value in list(dicts[0]))
        is_plain = is_plain and facts.inherited(cls, "__new__") is enum.Enum.__new__
        return (_MEMBER_BY_VALUE, dicts) if is_plain else _NO_PLAN
    if getattr(facts.inherited(cls, "__reduce_ex__"), "__module__", None) != "enum":
        return _NO_PLAN
    function = next(iter(dicts[1].values())).__reduce_ex__(5)[0]
    if function is not cls and function is not getattr:
        return _NO_PLAN
    return _MEMBER_BY_VALUE if function is cls else _MEMBER_BY_NAME, dicts


def _plan(cls: type, facts: _Facts, sends: bool) -> _Plan:
    if not _is_built_in(cls, "__getattribute__", "__getattr__", "__del__", "__class__"):
        return _NO_PLAN
    facts += [
        (each, None, each.__bases__) for each in cls.__mro__ if not each.__flags__ & _IMMUTABLE
    ]
    if type(cls) is enum.EnumType:
        return _enum(cls, facts, sends)
    if sends and not facts.are_usual(cls, "__reduce_ex__", "__reduce__", "__getnewargs_ex__"):
        return _NO_PLAN
    if issubclass(cls, tuple):
        return _named_tuple(cls, facts, sends)
    if "dataclasses" not in sys.modules or _inherited(cls, "__dataclass_fields__") is ABSENT:
        return _NO_PLAN
    if sends and not facts.are_usual(cls, "__getnewargs__"):
        return _NO_PLAN
    return _dataclass(cls, facts, sends)


def is_numpy_scalar(cls: type) -> bool:
    """Whether it is one of NumPy's own classes of numbers, booleans and times."""
    if type(cls) is not type or not cls.__flags__ & _IMMUTABLE or cls.__module__ != "numpy":
        return False
    return any(base.__name__ in ("number", "bool", "bool_", "datetime64") for base in cls.__mro__)


def _recipe(subject: object, plan: _Plan, text: bytes, facts: _Facts) -> _Recipe:
    return subject, plan[0], text, plan[1], tuple(facts)


def to_send(cls: type) -> _Recipe:
    facts = _Facts()
    if is_numpy_scalar(cls) and "time" not in cls.__name__ and facts.have_no_reducer(cls):
        return _recipe(cls, (_SCALAR, ()), b"operator\ngetitem\n", facts)
    if _is_written_in_python(cls) and type(module := facts.entry(cls, "__module__")) is str:
        text = f"{module}\n{cls.__qualname__}\n"
        is_found = text.replace("\n", "", 2).isprintable() and (
            facts.find(module, str(cls.__qualname__)) is cls
        )
        plan = _plan(cls, facts, True) if is_found and facts.have_no_reducer(cls) else _NO_PLAN
        if plan is not _NO_PLAN:
            return _recipe(cls, plan, text.encode(), facts)
    return _recipe(cls, _NO_PLAN, b"", _Facts())  # Pickle is right, whatever becomes of the class.


def to_load(text: bytes) -> _Recipe | None:
    facts = _Facts()
    module, qualname, _ = text.decode(errors="surrogateescape").split("\n")
    found = facts.find(module, qualname)
    if found is getattr or found is operator.getitem:
        return _recipe(found, (_GETATTR if found is getattr else _GETITEM, ()), text, facts)
    if found is ABSENT:
        return None
    plan = _plan(found, facts, False) if _is_written_in_python(found) else _NO_PLAN
    return _recipe(found, plan, text, facts)
