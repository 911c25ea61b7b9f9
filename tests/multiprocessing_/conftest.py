import multiprocessing

import pytest

import armsync.multiprocessing


@pytest.fixture
def mp():
    """The module's fork context."""
    return armsync.multiprocessing.get_context("fork")


@pytest.fixture(params=[multiprocessing, armsync.multiprocessing], ids=["standard", "ours"])
def either(request):
    """Runs a test on the standard library too, which shows that it asks for the right thing."""
    return request.param.get_context("fork")
