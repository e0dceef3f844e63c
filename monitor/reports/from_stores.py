"""A dataset from one or more stores."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from monitor.config import Config
from monitor.reports.dataset import Dataset, Source
from monitor.store.decisions import maintenance_in_force
from monitor.store.recovery import snapshot


@contextmanager
def open_stores(
    directories: Sequence[Path],
    accounting: Config | None,
    now: int,
    select: Callable[[Config], Callable[[str], bool] | None] = lambda config: None,
) -> Iterator[Dataset]:
    """Valid only inside the block, which should not wait on a reader of the output.

    `accounting` replaces the exclusions, services and objectives that the daemon last ran with.
    `select` gives a test for the connections that need loading.
    """
    with ExitStack() as stack:
        stores = [stack.enter_context(snapshot(directory, now)) for directory in directories]
        config = stores[0].config
        if accounting:
            config = config.with_accounting_from(accounting)
        wanted = select(config)
        sources, maintenance = [], []
        for directory, store in zip(directories, stores, strict=True):
            store.read(wanted)
            sources.append(Source(store.engine, store.sight, str(directory), store.kept_from))
            maintenance += maintenance_in_force(store.database)
        yield Dataset(sources, config, now, maintenance)
