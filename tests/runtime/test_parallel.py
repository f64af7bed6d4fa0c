import os
import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from geokrige.runtime.parallel import beside, in_parallel, limit_workers, serial_blas, worker_count


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no CPU affinity")
def test_workers_follow_the_cpu_affinity():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert worker_count() == 1
    finally:
        os.sched_setaffinity(0, allowed)
    assert worker_count() == len(allowed)


def test_results_come_in_order_with_few_in_flight_and_no_nested_pools():
    taken = []
    with limit_workers(3):
        results = in_parallel(lambda item: (item, worker_count()), (taken.append(i) or i for i in range(100)))
        assert next(results) == (0, 1)
        assert len(taken) == 7
        assert [item for item, _ in results] == list(range(1, 100))


def test_a_slow_item_holds_up_none_of_those_within_reach():
    last_done = threading.Event()
    with limit_workers(2):
        found = in_parallel(lambda i: last_done.wait(10) if i == 0 else i < 20 or last_done.set(), range(21), ahead=10)
        assert next(found)


@pytest.mark.parametrize("items", [[0], range(1)])
def test_a_single_item_may_share_out_its_own_work(items):
    with limit_workers(3):
        assert list(in_parallel(lambda _: worker_count(), items)) == [3]


@pytest.mark.skipif(worker_count() < 2, reason="BLAS has one thread in any case")
def test_blas_is_held_to_one_thread_whichever_thread_asks_first():
    own = type(serial_blas)()  # every test runs inside the usual one

    def threads():
        with own:
            return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    with threadpool_limits(2), limit_workers(2), beside() as start:
        assert [threads(), start(threads).result(), threads()] == [{1}] * 3
