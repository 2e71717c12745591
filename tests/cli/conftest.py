import pytest

from tests.command import copy_sample


@pytest.fixture
def sample(tmp_path):
    return copy_sample(tmp_path)
