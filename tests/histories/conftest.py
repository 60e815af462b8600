import pytest

from resight._core.concerns import CALLER
from tests.histories.helpers import Reader


@pytest.fixture(autouse=True)
def options_as_the_shell_spells_them():
    token = CALLER.set("shell")
    yield
    CALLER.reset(token)


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
