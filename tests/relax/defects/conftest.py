import pytest

from relax import prepare_host
from relax.potentials import load
from relax.structures import crystal


def _prepared(host, model):
    return prepare_host(crystal(host), load(model))


@pytest.fixture(scope="session")
def zirconia():
    return _prepared("m-ZrO2", "pedone2006")


@pytest.fixture(scope="session")
def magnesia():
    return _prepared("MgO", "mgo-rigid")


@pytest.fixture(scope="session")
def shell_magnesia():
    return _prepared("MgO", "mgo-shell")


@pytest.fixture(scope="session")
def argon():
    return _prepared("Ar", "argon")
