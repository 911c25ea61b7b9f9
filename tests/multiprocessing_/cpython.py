"""Runs the installed interpreter's own tests of multiprocessing against armsync.multiprocessing.

    START_METHOD=spawn python tests/multiprocessing_/cpython.py [unittest's arguments]

The test module's `multiprocessing` becomes ours, as it would by a changed import. A spawned child
imports this file again, and so finds the same classes.
"""

import os
import signal
import time
import unittest

from test import _test_multiprocessing as theirs

import armsync.multiprocessing as mp

KINDS = """Queue Lock Semaphore Condition Event Barrier Value Array SharedCTypes Connection Poll
    PicklingConnections Pool PoolWorkerErrors PoolWorkerLifetime"""
CLASSES = [
    *(f"WithProcessesTest{name}" for name in KINDS.split()),
    "TestSimpleQueue",
    "TestPoolNotLeakOnFailure",
    "TestInitializers",
    "TestStdinBadfiledescriptor",
]

LEFT_OUT = {
    "WithProcessesTestQueue.test_queue_feeder_donot_stop_onexc": (
        "expects the feeder thread to swallow a pickling error, which put raises here"
    ),
    "WithProcessesTestQueue.test_queue_feeder_on_queue_feeder_error": (
        "tests the feeder thread's private hook for pickling errors"
    ),
}


def nobody_waits(self, condition):
    """In place of a check of the three private semaphores that make up a standard Condition."""
    self.assertRegex(repr(condition), r", 0\)>$")


def returns_in_time(self, value, function, *args):
    """In place of one look, 0.1 s after a notify. If a busy machine misses that, the test's
    clean-up waits for ever for a process that it has not notified yet."""
    deadline = time.monotonic() + 60
    while (found := function(*args)) < value and time.monotonic() < deadline:
        time.sleep(0.01)
    self.assertEqual(found, value)


def install():
    theirs.multiprocessing = mp
    for name in set(mp.__all__) & vars(theirs.ProcessesMixin).keys():
        setattr(theirs.ProcessesMixin, name, staticmethod(getattr(mp, name)))
    theirs.Value, theirs.copy = mp.sharedctypes.Value, mp.sharedctypes.copy
    theirs._TestCondition.check_invariant = nobody_waits
    theirs._TestCondition.assertReturnsIfImplemented = returns_in_time
    theirs.PRELOAD = [theirs.__name__]

    made = {"__name__": __name__}
    theirs.install_tests_in_module_dict(made, os.environ["START_METHOD"])
    for test, reason in LEFT_OUT.items():
        cls, method = test.split(".")
        setattr(made[cls], method, unittest.skip(reason)(getattr(made[cls], method)))
    return {name: made[name] for name in [*CLASSES, "setUpModule", "tearDownModule"]}


globals().update(install())

if __name__ == "__main__":
    assert WithProcessesTestLock.Lock == mp.Lock  # noqa: F821
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    unittest.main()
