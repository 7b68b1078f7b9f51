"""Virtual benches of random size, each healthy or with one hidden cause of disagreement."""

import json
import math
from dataclasses import dataclass, field, replace

import numpy as np

import rig
from rig.api.comparing import compare
from rig.config import parse_rig

CAUSES = (
    "parameter",
    "nonlinearity",
    "extra-lag",
    "delay",
    "saturation",
    "drift",
    "unsettled-start",
    "too-short",
    "too-noisy",
)


@dataclass
class Design:
    """A plant at rest with `drive` at `level`. Gains and time constants are the closed forms."""

    plant: str
    parameters: dict
    drive: tuple  # the plant's name for the input, and its channel's unit
    level: float
    sensors: dict  # the plant's name for each output: its unit, and its value at rest
    gain: float  # to the last sensor
    tau: float  # the sum of the lags
    suspects: tuple  # the parameters that may be wrong
    held: dict = field(default_factory=dict)
    linear: bool = True


def gravity_tank(random):
    area, height, flow = random.uniform([50, 10, 1], [400, 30, 5])
    alpha = flow / 6e4 / math.sqrt(height / 100)
    return Design(
        "gravity-tank",
        {"A": area / 1e4, "alpha": alpha, "height": 2},
        ("F_in", "L/min"),
        flow,
        {"h": ("cm", height)},
        2 * height / flow,
        0.12 * area * height / flow,
        ("A", "alpha"),
        linear=False,
    )


def linear_tank(random):
    area, height, flow = random.uniform([50, 10, 1], [400, 30, 5])
    return Design(
        "linear-tank",
        {"A": area / 1e4, "R": 600 * height / flow, "height": 2},
        ("F_in", "L/min"),
        flow,
        {"h": ("cm", height)},
        height / flow,
        0.06 * area * height / flow,
        ("A", "R"),
    )


def series_tanks(random):
    upper, lower = gravity_tank(random), gravity_tank(random)
    height = lower.sensors["h"][1]
    return replace(
        upper,
        plant="series-tanks",
        parameters={
            "A1": upper.parameters["A"],
            "A2": lower.parameters["A"],
            "alpha1": upper.parameters["alpha"],
            "alpha2": lower.parameters["alpha"] * upper.level / lower.level,
            "height": 2,
        },
        sensors={"h1": upper.sensors["h"], "h2": ("cm", height)},
        gain=2 * height / upper.level,
        tau=upper.tau + lower.tau * lower.level / upper.level,
        suspects=("A2", "alpha2"),
    )


def stirred_heater(random):
    volume, flow, share, inlet, rise = random.uniform([0.5, 0.2, 0.4, 12, 8], [4, 1, 1, 22, 20])
    carried = flow / 60 * 4184
    conductance = carried * (1 + share)
    return Design(
        "stirred-heater",
        {"V": volume / 1e3, "UA": share * carried, "T_amb": 21},
        ("Q", "W"),
        carried * rise + share * carried * (inlet + rise - 21),
        {"T": ("degC", inlet + rise)},
        1 / conductance,
        volume * 4184 / conductance,
        ("V", "UA"),
        {"F": flow / 6e4, "T_in": inlet},
    )


def steam_heater(random):
    volume, flow, share, steam = random.uniform([0.5, 0.2, 0.3, 60], [4, 1, 1, 90])
    carried = flow / 60 * 4184
    return Design(
        "steam-heater",
        {"V": volume / 1e3, "UA": share * carried},
        ("T_steam", "degC"),
        steam,
        {"T": ("degC", (20 + share * steam) / (1 + share))},
        share / (1 + share),
        volume * 4184 / (carried * (1 + share)),
        ("V", "UA"),
        {"F": flow / 6e4},
    )


def flow_heater(random):
    """The flow is what is stepped, which makes a heater nonlinear."""
    volume, flow, rise = random.uniform([0.5, 0.2, 10], [4, 1, 25])
    return Design(
        "stirred-heater",
        {"V": volume / 1e3},
        ("F", "L/min"),
        flow,
        {"T": ("degC", 20 + rise)},
        -rise / flow,
        60 * volume / flow,
        ("V",),
        {"Q": flow / 60 * 4184 * rise},
        linear=False,
    )


DESIGNS = (gravity_tank, stirred_heater, linear_tank, steam_heater, series_tanks, flow_heater)


def draw(seed, cause):
    """A rig file; the cause's full name; and the input that the log should claim, if another."""
    random = np.random.default_rng([seed, len(cause or "")])
    design = DESIGNS[seed % len(DESIGNS)](random)
    while cause == "nonlinearity" and design.linear:
        design = DESIGNS[random.integers(len(DESIGNS))](random)
    *_, output = design.sensors
    tau, way = design.tau, random.choice([-1, 1])
    share = random.uniform(0.03, 0.08) if not design.linear else random.uniform(0.1, 0.3)
    if cause == "nonlinearity":
        share = random.uniform(0.35, 0.7)
    step = way * share * design.level
    response = abs(step * design.gain)
    noise = response * random.uniform(0.003, 0.03)
    rest, length = tau * random.uniform(0.5, 2), tau * random.uniform(5, 8)
    first = {"set": {"drive": design.level}, "for": rest}
    hidden = {"parameters": {}, "sensors": {output: {}}}
    start = {name: f"{value} {unit}" for name, (unit, value) in design.sensors.items()}
    faults, claimed = hidden["sensors"][output], None

    match cause:
        case "parameter":
            name = str(random.choice(design.suspects))
            # A heat loss is only a part of what sets the gain, so it takes more to show.
            factor = random.uniform(1.8, 3) if name == "UA" else random.uniform(1.25, 1.8)
            hidden["parameters"][name] = design.parameters[name] * factor ** random.choice([-1, 1])
            first["for"], length = max(rest, 8 * tau * random.integers(2)), 1.5 * length
            cause = f"parameter:{name}"
        case "extra-lag":
            faults["lag"] = tau * random.uniform(0.15, 0.6)
        case "delay":
            faults["delay"] = tau * random.uniform(0.1, 0.5)
        case "saturation" if "h" in design.sensors and step > 0:
            rim = design.sensors["h"][1] + response * random.uniform(0.4, 0.75)
            hidden["parameters"]["height"] = rim / 100
        case "saturation":
            claimed, step = design.level + step, step * random.uniform(0.4, 0.75)
        case "drift":
            faults["drift"] = (
                way * random.choice([-1, 1]) * response * random.uniform(0.3, 1) / length
            )
        case "unsettled-start":
            unit, value = design.sensors[output]
            start[output] = (
                f"{value + random.choice([-1, 1]) * response * random.uniform(0.7, 2)} {unit}"
            )
            first["for"] = tau * random.uniform(0.1, 0.5)
        case "too-short":
            length = tau * random.uniform(0.2, 0.9)
        case "too-noisy":
            noise = response * random.uniform(0.4, 1.2)

    def channel(address, unit, **more):
        place = {"device": "io", "table": "holding", "address": 2 * address}
        return {**place, "type": "float32", "unit": unit, **more}

    sensors = enumerate(design.sensors.items())
    text = {
        "period": float(f"{tau / random.uniform(30, 120):.2g}"),
        "devices": {"io": {"protocol": "modbus-tcp", "host": "127.0.0.1"}},
        "sensors": {name: channel(at + 1, unit) for at, (name, (unit, _)) in sensors},
        "actuators": {"drive": channel(0, design.drive[1], safe=0, range=[0, 5 * design.level])},
        "model": {
            "plant": design.plant,
            "parameters": design.parameters,
            "signals": {design.drive[0]: "drive"} | {name: name for name in design.sensors},
            "operating_point": design.held | {design.drive[0]: f"{design.level} {design.drive[1]}"},
        },
        "experiments": {"test": [first, {"set": {"drive": design.level + step}, "for": length}]},
        "virtual": hidden | {"start": start, "noise": dict.fromkeys(design.sensors, noise)},
    }
    return json.dumps(text, default=float), cause, claimed


def examine(seed, cause, folder):
    """The hidden cause's full name, and the pair that ends in the bench's last sensor."""
    text, cause, claimed = draw(seed, cause)
    run = rig.run_experiment(parse_rig(text), "test", virtual=True, seed=seed, out=folder)
    if claimed is not None:
        drive = run["drive"]
        run = replace(
            run, columns=run.columns | {"drive": np.where(drive == drive[0], drive, claimed)}
        )
    return cause, compare(run).pairs[-1]
