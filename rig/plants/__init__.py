"""Equations to a `Plant`, with exact Jacobians, steady states and simulation."""

from rig.plants.catalogue import load_plant, plant_names
from rig.plants.definition import define
from rig.plants.parts import PlantError, Variable
from rig.plants.plant import Plant
from rig.plants.simulation import simulate
from rig.plants.steady import NoSteadyStateError, out_of_bounds, steady_state, steady_states
from rig.plants.stepper import Stepper

__all__ = [
    "NoSteadyStateError",
    "Plant",
    "PlantError",
    "Stepper",
    "Variable",
    "define",
    "load_plant",
    "out_of_bounds",
    "plant_names",
    "simulate",
    "steady_state",
    "steady_states",
]
