"""The rig file, as validated and frozen objects."""

from rig.config.document import RigFileError
from rig.config.loading import load_rig, parse_rig
from rig.config.root import RigConfig

__all__ = ["RigConfig", "RigFileError", "load_rig", "parse_rig"]
