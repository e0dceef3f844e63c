"""The configuration file.

`parsing.document` reads YAML into plain data. `model` and the modules in `sections` validate that
data, and `parsing.problems` writes the error messages. To add a section, write its module in
`sections` and add a field to `Config`.
"""

from monitor.config.loading import config_from, load_config
from monitor.config.model import Config
from monitor.config.parsing.problems import ConfigError
from monitor.config.parsing.values import parse_duration
from monitor.config.sections.schedule import parse_zone

__all__ = ["Config", "ConfigError", "config_from", "load_config", "parse_duration", "parse_zone"]
