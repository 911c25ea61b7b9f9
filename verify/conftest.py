import collections
import functools
import subprocess
from collections.abc import Callable

import pytest

import builds
import drivers
from library import Library
from runs import Model
from spy import Spy

_counts: collections.Counter[str] = collections.Counter()


@pytest.fixture(scope="session")
def spy(tmp_path_factory: pytest.TempPathFactory) -> Spy:
    return Spy(tmp_path_factory.mktemp("spy"))


@pytest.fixture(scope="session")
def count() -> collections.Counter[str]:
    """What was checked, for the closing line."""
    return _counts


@pytest.fixture(scope="session")
def built(tmp_path_factory: pytest.TempPathFactory) -> Callable[[str], Library]:
    return functools.cache(lambda target: builds.build(target, tmp_path_factory.mktemp(target)))


@pytest.fixture(scope="session")
def model(tmp_path_factory: pytest.TempPathFactory) -> Model:
    probe = subprocess.run(
        ["g++", "-E", "-x", "c++", "-"], input=b"#include <relacy/base.hpp>", capture_output=True
    )
    assert probe.returncode == 0, "the model checker needs: sudo apt install g++ relacy-dev"
    return Model(drivers.build_model(tmp_path_factory.mktemp("model")))


@pytest.hookimpl(trylast=True)
def pytest_unconfigure(config: pytest.Config) -> None:
    if not _counts:
        return
    failed = config.pluginmanager.get_plugin("terminalreporter").stats
    faults = len(failed.get("failed", [])) + len(failed.get("error", []))
    print(
        "verify:",
        ", ".join(
            [*(f"{number} {what}" for what, number in _counts.items()), f"{faults} failures"]
        ),
    )
