import tracemalloc
from itertools import chain

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.core.events import Ses, Status
from monitor.inputs.files.ordering import OrderedEvents


@given(st.lists(st.lists(st.sampled_from([0, 1, 1.5, 2, 3, 7.25]))), st.integers(1, 8))
def test_the_order_is_that_of_a_stable_sort(files, chunk_events):
    files = [
        [Status(connection=f"{f}/{n}", time=time, up=True) for n, time in enumerate(times)]
        for f, times in enumerate(files)
    ]
    expected = sorted(chain(*files), key=lambda event: event.time)
    with OrderedEvents(chunk_events) as events:
        for file in files:
            events.extend(file)
        assert list(chain(*events.batches())) == expected
        assert list(chain(*events.batches())) == expected


@pytest.mark.parametrize("order", [1, -1])
def test_most_events_are_kept_on_disk(order):
    def peak(chunk_events):
        tracemalloc.start()
        with OrderedEvents(chunk_events) as events:
            events.extend(Ses(connection="a", time=time) for time in range(100_000)[::order])
            assert sum(map(len, events.batches())) == 100_000
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(10_000) < peak(200_000) / 3
