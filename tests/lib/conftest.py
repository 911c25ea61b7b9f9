from pathlib import Path

import pytest

from lib.capi import Library
from lib.programs import build


@pytest.fixture
def c():
    """A second copy of the library in this process, and so another peer to Python's."""
    library = Library()
    yield library
    library.close_all()


@pytest.fixture(scope="session")
def peer(tmp_path_factory):
    return build(Path(__file__).with_name("peer.c"), tmp_path_factory.mktemp("peer"))
