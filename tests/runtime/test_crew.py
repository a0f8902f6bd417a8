import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from l2o.runtime.crew import crew, hands, helpers, share, slices


@given(st.integers(0, 40), st.integers(1, 9))
def test_slices_cover_everything_once(length, count):
    parts = [range(length)[part] for part in slices(length, count)]
    assert [k for part in parts for k in part] == list(range(length))
    assert all(parts) and len(parts) == min(length, count)


def test_work_is_done_at_once_and_comes_back_in_order():
    together = threading.Barrier(3, timeout=30)
    with crew(3):
        outcomes = share(lambda k: (together.wait(), k, hands())[1:], "abc")
    assert [k for k, _ in outcomes] == list("abc")
    assert sorted(size for _, size in outcomes) == [1, 1, 3]
    assert hands() == 1 and helpers() is None


def test_a_busy_helper_is_not_waited_for():
    release = threading.Event()
    with crew(2):
        busy = helpers().submit(release.wait, 30)
        assert share(abs, [-1, -2]) == [1, 2] and not busy.done()
        release.set()


@pytest.mark.parametrize("on_caller", [True, False])
def test_an_error_on_either_thread_reaches_the_caller(on_caller):
    together, caller = threading.Barrier(2, timeout=30), threading.current_thread()

    def work(_):
        together.wait()
        if (threading.current_thread() is caller) == on_caller:
            raise KeyError

    with crew(2), pytest.raises(KeyError):
        share(work, [0, 1])
