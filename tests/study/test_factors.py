"""Factors that are made, used and dropped in different threads."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue

import numpy as np
import pytest
from scipy import sparse

from emberline.study import power_flow
from emberline.study.power_flow import Factors


def test_factors_that_outlive_their_callers_thread_are_freed_by_their_maker(monkeypatch):
    freed = SimpleQueue()

    class Watched:
        def __init__(self, *arguments, **options):
            self.maker = threading.current_thread()

        def __del__(self):
            freed.put(self.maker is threading.current_thread())

    monkeypatch.setattr(power_flow, "splu", Watched)
    with ThreadPoolExecutor(2) as pool:
        kept = list(pool.map(Factors, [None] * 6))
    assert freed.empty()
    kept.clear()
    assert all(freed.get(timeout=60) for _ in range(6))


def test_a_singular_matrix_leaves_the_thread_fit_for_the_next():
    Factors(sparse.eye_array(2, format="csc"))
    threads = set(threading.enumerate())
    with pytest.raises(RuntimeError, match="singular"):
        Factors(sparse.csc_array(np.ones((2, 2))))
    assert Factors(2 * sparse.eye_array(2, format="csc")).solve(np.ones(2)).tolist() == [0.5, 0.5]
    assert set(threading.enumerate()) <= threads


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_process_can_factorise():
    program = """
import multiprocessing, scipy.sparse
from emberline.study.power_flow import Factors
matrix = scipy.sparse.eye_array(2, format="csc")
Factors(matrix)
child = multiprocessing.get_context("fork").Process(target=Factors, args=(matrix,), daemon=True)
child.start()
child.join(60)
print(child.exitcode)
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "0\n"


def test_a_program_that_ends_with_factors_alive_exits_cleanly():
    program = """
import scipy.sparse
from emberline.study.power_flow import Factors
kept = [Factors(scipy.sparse.eye_array(20_000, format="csc")) for _ in range(20)]
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
