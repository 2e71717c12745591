"""The config: its schema, its paths and its YAML file."""

from oi_surface.config.loading import load_config, load_source, parse_config
from oi_surface.config.paths import PathTemplate
from oi_surface.config.schema import Config

__all__ = ["Config", "PathTemplate", "load_config", "load_source", "parse_config"]
