import time
import tracemalloc
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import cuttlefish_dask as cf


def until(condition, seconds=20):
    """Wait for a condition to hold, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return value


def peak_bytes(job):
    """In a new thread, which owns no scratch buffers yet."""
    tracemalloc.start()
    try:
        with ThreadPoolExecutor(1) as pool:
            pool.submit(job).result()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def play(tuner, rounds, reward=lambda choice: -choice, **options):
    """Run rounds, by default with each choice as its own cost. Returns the choices made."""
    choices = []
    for _ in range(rounds):
        choice, token = tuner.choose(**options)
        tuner.observe(token, reward(choice))
        choices.append(choice)
    return choices


def favourite(choices):
    return Counter(choices).most_common(1)[0][0]


def rounds(name=None, column="rounds", **options):
    """A column of the report by variant, without the zeros."""
    frame = cf.report(name, **options).to_frame()
    return {variant: n for variant, n in frame.groupby("variant")[column].sum().items() if n}


def total_rounds(name=None, **options):
    return sum(rounds(name, **options).values())


def details():
    """The report on each tuner, as it is given when asked for by name."""
    return "\n".join(repr(cf.report(name)) for name in cf.report().to_frame().tuner.unique())
