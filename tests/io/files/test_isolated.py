import os
import sys

import pytest

from oi_surface.io.files.isolated import CrashError, Isolated


@pytest.fixture
def isolated():
    isolated = Isolated()
    yield isolated
    isolated.close()


def test_one_other_process_serves_every_call(isolated):
    assert isolated.call(os.getpid) == isolated.call(os.getpid) != os.getpid()


def test_an_exception_comes_back_and_printing_does_no_harm(isolated):
    assert isolated.call(os.write, 1, b"noise") == 5
    with pytest.raises(ValueError, match="twelve"):
        isolated.call(int, "twelve")
    assert isolated.call(divmod, 7, 2) == (3, 1)


def test_a_crash_costs_only_its_own_call(isolated):
    with pytest.raises(CrashError):
        isolated.call(os.abort)
    assert isolated.call(abs, -1) == 1


def test_a_call_is_not_blamed_for_what_an_earlier_one_did(isolated):
    isolated.call(exec, "import builtins, os; builtins.abs = lambda number: os.abort()")
    assert isolated.call(abs, -1) == 1


def test_the_child_finds_the_modules_that_the_parent_does(isolated):
    assert isolated.call(eval, "__import__('sys').path") == sys.path
