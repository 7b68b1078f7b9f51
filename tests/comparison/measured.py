"""Rig files and comparisons for the measurements of physical rigs."""

from pathlib import Path

import yaml

from rig.api.comparing import compare
from rig.config import parse_rig
from rig.records.record import Reading


def tclab_text(model):
    def pins(unit, *names, **more):
        return {name: {"device": "lab", "pin": name, "unit": unit, **more} for name in names}

    return yaml.safe_dump(
        {
            "devices": {"lab": {"protocol": "tclab", "port": "COM3"}},
            "sensors": pins("degC", "T1", "T2"),
            "actuators": pins("%", "Q1", "Q2", safe=0),
            "model": model,
        }
    )


def two_heaters(path):
    signals = {name: name for name in ("Q1", "Q2", "T1", "T2")}
    return compare(
        path,
        parse_rig(tclab_text({"plant": "tclab", "signals": signals})),
        columns={"Q1": 2, "Q2": 3, "T1": 4, "T2": 5},
        fit=["alpha1", "alpha2", "UA", "UA12", "tau_sensor"],
    )


def cascaded_tanks(path):
    return compare(
        path,
        Path(__file__).with_name("cascaded_tanks.yaml"),
        columns={"pump": "uEst", "level": "yEst"},
        reading=Reading(period=4),
        fit=["k_pump", "u_start", "k_upper", "k_lower", "ratio", "caught", "rim", "bow", "twist"],
        validate_columns={"pump": "uVal", "level": "yVal"},
    )
