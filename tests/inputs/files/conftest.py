import re
import shlex
from dataclasses import dataclass
from itertools import count

import pytest

from monitor.cli.input_options import read_options
from monitor.config import config_from
from monitor.core.errors import AvailmonError
from monitor.reports.datasets.from_files import FileDataset, dataset_from_files

T0 = 1767225600  # 2026-01-01T00:00:00Z
NOW = T0 + 2 * 365 * 86400


@dataclass
class Result:
    dataset: FileDataset
    messages: list[str]

    @property
    def names(self):
        return self.dataset.connection_names()

    @property
    def span(self):
        return tuple(time - T0 for time in self.dataset.span())

    def figures(self, name=None):
        (name,) = [name] if name else self.names
        return self.dataset.figures(name, *self.dataset.span())

    def outages(self, name=None):
        """Starts and ends, in seconds from T0."""
        return [(o.start - T0, o.end - T0) for o in self.figures(name).outages]

    def everything(self):
        figures = {name: self.figures(name) for name in self.names}
        return self.span, figures, self.dataset.skipped_rows

    def all_outages(self):
        return {name: self.outages(name) for name in self.names}

    def mentions(self, words):
        return any(words in message for message in (*self.messages, *self.dataset.notes))


@pytest.fixture(scope="session")
def analyze(tmp_path_factory):
    """Read the given texts or bytes as files, each named link.txt."""
    root, numbers = tmp_path_factory.mktemp("files"), count()

    def run(*contents, config=None, **flags):
        paths = []
        for content in contents:
            path = root / str(next(numbers)) / "link.txt"
            path.parent.mkdir()
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
            paths.append(str(path))
        settings, messages = config_from(config or {}), []
        options = read_options(settings, **flags)
        return Result(dataset_from_files(paths, settings, options, NOW, messages.append), messages)

    return run


@pytest.fixture(scope="session")
def follow_advice(analyze):
    """Expect a refusal, and read the file again with the options that follow the words `after`."""
    keywords = {"--map": "columns", "--set": "constants", "--status": "statuses"}
    option = r"""--(?:map|set|status) (?:'[^']*'|"'"|[^\s;'"])+(?<![.,])"""

    def run(*contents, after):
        with pytest.raises(AvailmonError) as refusal:
            analyze(*contents)
        advice = re.search(rf"{re.escape(after)} ((?:{option} ?)+)", str(refusal.value))
        assert advice, refusal.value
        words, flags = shlex.split(advice[1]), {}
        for name, value in zip(words[::2], words[1::2], strict=True):
            flags.setdefault(keywords[name], []).append(value)
        return analyze(*contents, **flags)

    return run
