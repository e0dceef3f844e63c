"""The configuration file.

`document` reads YAML into plain data, `model` and one module per section validate it, and
`problems` words what is wrong. To add a section, write its module and give `Config` a field.
"""

from monitor.config.loading import config_from, load_config
from monitor.config.model import Config
from monitor.config.parsing.problems import ConfigError
from monitor.config.parsing.values import parse_duration
from monitor.config.sections.schedule import parse_zone

__all__ = ["Config", "ConfigError", "config_from", "load_config", "parse_duration", "parse_zone"]
