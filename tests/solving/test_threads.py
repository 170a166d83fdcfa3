"""SciPy leaks a factorisation that is freed in another thread than the one that made it."""

import gc
import threading

import numpy as np

from emberline.solving.backends.control import Control
from emberline.study import network
from tests.grids import line, tiny_study


def test_each_factorisation_is_freed_by_the_thread_that_made_it(monkeypatch):
    freed = []

    class Factors:
        def __init__(self, *arguments, **options):
            self.maker = threading.get_ident()

        def __del__(self):
            freed.append((self.maker, threading.get_ident()))

    grid = tiny_study([0, 10], {0: 20}, [line(0, 1)]).grid
    monkeypatch.setattr(network, "splu", Factors)
    control, both = Control(workers=2), threading.Barrier(2, timeout=60)

    def factorise(_):
        both.wait()
        return network.Network(grid, np.ones(1, dtype=bool))

    for _ in range(3):
        control.map(factorise, range(2), heavy=True)
        gc.collect()
    assert len(freed) >= 4
    assert all(maker == freer for maker, freer in freed)


def test_the_threads_end_with_their_control():
    control = Control(workers=2)
    threads = control.map(lambda _: threading.current_thread(), range(4), heavy=True)
    del control
    gc.collect()
    for thread in threads:
        thread.join(60)
        assert not thread.is_alive()
