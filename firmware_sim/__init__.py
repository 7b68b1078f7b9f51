"""The virtual device: a rig file's physics, instruments and faults, behind real frames."""

from firmware_sim.bench import VirtualBench
from firmware_sim.faults import FAULT_KINDS
from firmware_sim.physics import true_parameters

__all__ = ["FAULT_KINDS", "VirtualBench", "true_parameters"]
