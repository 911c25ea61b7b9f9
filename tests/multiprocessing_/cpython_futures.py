"""Runs CPython's own tests of concurrent.futures' process pool, after install().

    START_METHOD=spawn python tests/multiprocessing_/cpython_futures.py [unittest's arguments]

Some builds leave these tests out of their `test` package. Debian's are then used.
"""

import importlib
import os
import pkgutil
import sys
import unittest

import test

import armsync.multiprocessing as mp

LEFT_OUT = {
    "test_interpreter_shutdown": "runs the standard executor, in a Python of its own",
    "test_python_finalization_error": "expects the start of a feeder thread to fail",
}

mp.install()
test.__path__.append(f"/usr/lib/python3.{sys.version_info.minor}/test")


def modules():
    """It is one module in some releases, and a package in others."""
    whole = importlib.import_module("test.test_concurrent_futures")
    parts = pkgutil.iter_modules(getattr(whole, "__path__", []), f"{whole.__name__}.")
    return [importlib.import_module(part.name) for part in parts] or [whole]


def load_tests(loader, suite, pattern):
    for module in modules():
        for cls in vars(module).values():
            is_test = isinstance(cls, type) and issubclass(cls, unittest.TestCase)
            if is_test and getattr(cls, "ctx", None) == os.environ["START_METHOD"]:
                assert cls.executor_type is mp.ProcessPoolExecutor
                for name in LEFT_OUT.keys() & dir(cls):
                    setattr(cls, name, unittest.skip(LEFT_OUT[name])(getattr(cls, name)))
                suite.addTests(loader.loadTestsFromTestCase(cls))
    return suite


if __name__ == "__main__":
    unittest.main()
