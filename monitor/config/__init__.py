"""The configuration file.

`document` reads YAML into plain data, `model` and one module per section validate it, and
`problems` words what is wrong. To add a section, write its module and give `Config` a field.
"""

from monitor.config.loading import config_from, load_config
from monitor.config.model import Config
from monitor.config.problems import ConfigError
from monitor.config.schedule import parse_zone
from monitor.config.values import parse_duration

__all__ = ["Config", "ConfigError", "config_from", "load_config", "parse_duration", "parse_zone"]
