"""Threads that share a summary, and signals."""

import copy
import itertools
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pytest

import dipnet


@pytest.fixture
def in_threads():
    """Runs each function on a thread of its own, with frequent switches among them."""

    def run(*functions):
        barrier = threading.Barrier(len(functions))
        with ThreadPoolExecutor(len(functions)) as pool:
            for result in [pool.submit(lambda f=f: (barrier.wait(), f())) for f in functions]:
                result.result()

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield run
    sys.setswitchinterval(interval)


@pytest.mark.parametrize(
    "empty",
    [
        dipnet.CountMin.with_shape(64, 3),
        dipnet.DdSketch.with_error(0.01),
        dipnet.MisraGries.with_capacity(5000),
    ],
    ids=lambda it: type(it).__name__,
)
def test_two_threads_lose_no_update(empty, in_threads):
    def work(summary):
        for _ in range(40):
            summary.update_batch(np.arange(3000))
            summary.update_batch(range(100), weights=range(100))
            for item in range(200):
                summary.update(item)
            summary.to_bytes()

    shared, alone = copy.copy(empty), copy.copy(empty)
    in_threads(lambda: work(shared), lambda: work(shared))
    work(alone)
    work(alone)
    assert shared.total() == 2 * 40 * (3000 + 4950 + 200)
    if isinstance(empty, dipnet.MisraGries):
        assert dict(shared.iter()) == dict(alone.iter())
    else:
        assert shared == alone


def test_two_summaries_merge_into_each_other_without_deadlock(in_threads):
    a, b = dipnet.HyperLogLog.with_precision(10), dipnet.HyperLogLog.with_precision(10)
    a.update_batch(range(5000))
    b.update_batch(range(5000, 9000))
    in_threads(lambda: [a.merge(b) for _ in range(2000)], lambda: [b.merge(a) for _ in range(2000)])
    assert a == b


def test_other_threads_run_during_a_batch():
    """This thread never gives the lock up by itself, so the other runs only if the batch does."""
    sketch, numbers = dipnet.CountMin.with_shape(64, 3), np.arange(200_000)
    started, ran = threading.Event(), []
    other = threading.Thread(target=lambda: ran.append(started.wait()))
    other.start()
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    try:
        started.set()
        for _ in itertools.takewhile(lambda _: not ran, range(200)):
            sketch.update_batch(numbers)
        assert ran
    finally:
        sys.setswitchinterval(interval)
        other.join()


def test_an_iterator_may_use_the_summary_that_it_feeds():
    sketch = dipnet.CountMin.with_shape(64, 3)
    sketch.update_batch(sketch.frequency(n).value for n in range(100))
    assert sketch.total() == 100


def test_ctrl_c_interrupts_work_that_has_no_end():
    batch = pa.record_batch({"x": range(10_000)})

    def endless():
        return pa.RecordBatchReader.from_batches(batch.schema, itertools.repeat(batch))

    for work in [
        lambda: dipnet.HyperLogLog.with_error(0.1).update_batch(itertools.count()),
        lambda: dipnet.query("SELECT Sum(x) FROM s", endless()),
        lambda: dipnet.describe(endless()),
    ]:
        timer = threading.Timer(0.2, signal.raise_signal, [signal.SIGINT])
        timer.start()
        with pytest.raises(KeyboardInterrupt):
            work()
        timer.join()
