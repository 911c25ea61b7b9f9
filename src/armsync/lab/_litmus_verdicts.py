"""Whether an architecture allows a litmus test's outcome, for the instructions that a backend runs.

`make verify-litmus` puts every answer to herd7.
"""

from ._litmus_tests import DEPENDENCIES, TESTS

# The file of herd7 that describes each backend's architecture.
MODELS = {
    "armv6": "arm.cat",
    "armv7": "arm.cat",
    "armv8-a32": "aarch32.cat",
    "armv8": "aarch64.cat",
    "armv8-lse": "aarch64.cat",
    "x86_64": "x86tso.cat",
    "c11": "rc11.cat",
}

# A pair of accesses in program order: R is a load and W a store.
_ALL = frozenset({"RR", "RW", "WR", "WW"})
_KEPT_BY_ARMV8 = {
    "none": frozenset[str](),
    "dmb ishst": frozenset({"WW"}),
    "dmb ishld": frozenset({"RR", "RW"}),
    "dmb ishst+ishld": _ALL - {"WR"},
    # With a dependency, a thread that starts with a store has a full barrier.
    "addr": _ALL,
    "ctrl": _ALL - {"RR"},  # A core may guess the branch and load early, but not store early.
    "ctrl+isb": _ALL,
    "dmb ish": _ALL,
    "dsb ish": _ALL,
    "release/acquire": _ALL,  # A store-release stays before a load-acquire too.
    "seq_cst": _ALL,
}


def _kept_in_order(backend: str, ordering: str) -> frozenset[str]:
    kept = _KEPT_BY_ARMV8[ordering]
    if backend.startswith("armv8"):
        return kept
    if ordering == "release/acquire":
        return _ALL - {"WR"}
    if backend == "x86_64":  # Total store order. SFENCE and LFENCE add nothing to it.
        return kept | _ALL - {"WR"}
    if backend == "c11" and ordering in DEPENDENCIES:
        return kept - {"RR", "RW"}
    if ordering.startswith("dmb") and (backend != "armv7" or ordering == "dmb ishld"):
        return _ALL  # The option runs as the full barrier.
    return kept


def is_allowed(backend: str, test: str, ordering: str) -> bool:
    if backend in ("armv6", "armv7") and test in ("WRC", "IRIW") and ordering in DEPENDENCIES:
        # Before ARMv8 a store may reach one core before another, and only a barrier passes on what
        # a core has seen.
        return True
    if (backend, ordering) == ("c11", "release/acquire") and test in ("2+2W", "IRIW"):
        return True  # In C11, only seq_cst puts stores to different variables in one order for all.
    return not TESTS[test].pairs <= _kept_in_order(backend, ordering)
