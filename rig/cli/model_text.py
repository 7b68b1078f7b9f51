"""Plants and linear models, as they are printed in a terminal."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rig.api.modelling import Linearization
from rig.cli.output import say
from rig.linear import LinearModel, Response, TransferFunction, Validity
from rig.linear.state_space import Roots
from rig.linear.transfer import per
from rig.plants import Plant

if TYPE_CHECKING:
    from rig.linear.derivation import Section

# Longer lists and larger matrices are left to --json.
_MOST_SHOWN = 8


def print_rows(rows: Iterable[Sequence[object]], *, header: bool = True) -> None:
    """Columns that are never folded or cut short, so that every number can be copied."""
    cells = [[_cell(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for index, row in enumerate(cells):
        line = "  ".join(text.ljust(width) for text, width in zip(row, widths, strict=True))
        say(f"  {line}".rstrip(), "dim" if header and index == 0 else None)


def heading(text: str) -> None:
    say(f"\n{text}", "bold")


def print_plants(plants: list[dict[str, Any]]) -> None:
    rows = [("plant", "MV", "DV", "CV", "actuation", "")]
    for plant in plants:
        freedom = plant["degrees_of_freedom"]
        counts = (len(freedom[key]) for key in ("manipulated", "disturbances", "controlled"))
        rows.append((plant["name"], *counts, freedom["actuation"], plant["description"]))  # type: ignore[arg-type]
    print_rows(rows)
    say("\nMV, DV and CV count the manipulated, disturbance and controlled variables.")
    say("`rig plants NAME` shows the equations, and `rig init NAME` writes a rig file.")


def print_plant(plant: dict[str, Any]) -> None:
    say(f"{plant['name']}: {plant['description']}".rstrip(": "), "bold")
    for name, size in plant["sizes"].items():
        say(f"  {name} = {size}")
    heading("Equations (a prime is d/dt)")
    for equation in plant["equations"]:
        say(f"  {equation}")
    for name, delay in plant["delays"].items():
        say(f"  dead time of {name} = {delay}")
    keys = ("name", "default", "unit", "min", "max", "description")
    for group in ("states", "inputs", "parameters", "outputs"):
        if plant[group]:
            heading(group.capitalize())
            print_rows([(*keys[:-1], ""), *([item[key] for key in keys] for item in plant[group])])
    freedom = plant["degrees_of_freedom"]
    heading(f"Degrees of freedom: {freedom['count']}, {freedom['actuation']}")
    roles = ("manipulated", "disturbances", "controlled")
    print_rows([(role, ", ".join(freedom[role]) or "none") for role in roles], header=False)


def print_linearization(result: Linearization, only: TransferFunction | None) -> None:
    model = result.model
    say(f"{result.plant.name}, linearized at", "bold")
    names = (
        model.operating_point if len(model.states) <= _MOST_SHOWN else model.outputs + model.inputs
    )
    _print_point(model, names)
    for warning in result.warnings:
        say(f"Warning: {warning}", "yellow")
    if len(result.steady_states) > 1:
        _print_steady_states(result)
    heading("State space, in deviations, with time in seconds")
    _print_matrices(model)
    heading(f"Poles and zeros, in 1/s: {_stability(model)}")
    print_rows(
        [("poles", _roots(model.poles)), ("transmission zeros", _roots(model.zeros))], header=False
    )
    _print_pairs(model, [only] if only else model.pairs, result.plant.units)
    if (relative := model.relative_gains) is not None and len(relative) > 1:
        heading("Relative gain array")
        _print_matrix("", relative, model.outputs, model.manipulated)
    if channels := result.channels:
        heading("In the channels' units")
        _print_point(channels, channels.operating_point)
        for pair in channels.pairs:
            _print_pair(pair, channels.units)


def print_derivation(sections: list["Section"]) -> None:
    for number, section in enumerate(sections, 1):
        heading(f"{number}. {section.title}")
        for line in section.lines:
            say(f"{'    ' if line.latex else '  '}{line.text}")


def print_response(response: Response, plant: Plant) -> None:
    size = f"{response.size:+.4g} {plant.units[response.input]}".rstrip()
    timing = {"step": "", "sine": ", with a period of {:.4g} s", "impulse": " × {:.4g} s"}
    when = timing.get(response.kind, " over {:.4g} s").format(response.duration)
    heading(f"{response.kind.capitalize()} of {size}{when} in {response.input}: {response.output}")
    unit = plant.units[response.output]
    curves = (response.linear, response.nonlinear)
    rows: list[Sequence[object]] = [("", "linear", "nonlinear", "")]
    for name, pick in (("lowest", min), ("highest", max)):
        rows.append((name, *(float(pick(curve)) for curve in curves), unit))
    for key, its_unit in {
        "change": unit,
        "rise_time": "s, 10 to 90 %",
        "settling_time": "s, to 2 %",
        "peak_time": "s",
        "overshoot": "of the change",
        "decay_ratio": "",
        "period": "s",
    }.items():
        values = [
            getattr(response.metrics.get(name), key, None) for name in ("linear", "nonlinear")
        ]
        if any(values):
            rows.append((key.replace("_", " "), *values, its_unit))
    print_rows(rows)
    say(f"  The linear model is out by at most {100 * response.error:.3g} % of the plant's move.")


def print_validity(validity: Validity, result: Linearization) -> None:
    plant, section = result.plant, result.rig and result.rig.model
    source, target = validity.input, validity.output
    heading(f"Steps in {source} for which {target} stays within {100 * validity.tolerance:g} %")
    rows = []
    for name, reach in (("up", validity.up), ("down", validity.down)):
        size = f"{reach.step:+.3g} {plant.units[source]}" if math.isfinite(reach.step) else "any"
        if section and (channel := section.signals.get(source)) and math.isfinite(reach.step):
            step = reach.step / section.conversions[source].factor
            size = f"{step:+.3g} {section.channel_units[channel]}".rstrip() + f" of {channel}"
        rows.append((name, size, f"which takes {source} to its bound" if reach.at_bound else ""))
    print_rows(rows, header=False)
    heading("Gain and slowest time constant at other steady states")
    units = (plant.units[source], plant.units[target])
    print_rows([(source, target, "K", "τ"), (*units, per(*units[::-1]), "s"), *validity.levels])


def _print_point(model: LinearModel, names: Iterable[str]) -> None:
    for name in names:
        say(f"  {name} = {model.operating_point[name]:.6g} {model.units[name]}".rstrip())


def _print_steady_states(result: Linearization) -> None:
    heading(f"There are {len(result.steady_states)} steady states; choose another with --at")
    points = [found.point for found in result.steady_states]
    names = [name for name in points[0] if len({point[name] for point in points}) > 1][:_MOST_SHOWN]
    rows: list[Sequence[object]] = [(*names, "", "poles")]
    for found in result.steady_states:
        verdict = ("cannot be linearized", "")
        if found.model:
            verdict = (_stability(found.model), _roots(found.model.poles))
        rows.append((*(f"{found.point[name]:.7g}" for name in names), *verdict))
    print_rows(rows)


def _print_matrices(model: LinearModel) -> None:
    if len(model.states) > _MOST_SHOWN:
        say(f"  There are {len(model.states)} states. --json gives the matrices.")
        return
    _print_matrix("A", model.A, model.states, model.states)
    _print_matrix("B", model.B, model.states, model.inputs)
    _print_matrix("C", model.C, model.outputs, model.states)
    _print_matrix("D", model.D, model.outputs, model.inputs)


def _print_matrix(title: str, matrix: Any, rows: list[str], columns: list[str]) -> None:
    print_rows([(title, *columns), *((name, *row) for name, row in zip(rows, matrix, strict=True))])


def _print_pairs(
    model: LinearModel, pairs: list[TransferFunction], units: Mapping[str, str]
) -> None:
    for title, inputs in (
        ("Transfer functions", model.manipulated),
        ("Disturbance transfer functions", model.disturbances),
    ):
        if chosen := [pair for pair in pairs if pair.input in inputs]:
            heading(title)
            for pair in chosen:
                _print_pair(pair, units)


def _print_pair(pair: TransferFunction, units: Mapping[str, str]) -> None:
    formula = str(pair) if len(pair.poles) <= _MOST_SHOWN else f"of order {len(pair.poles)}"
    say(f"  {pair.input} → {pair.output}:  {formula}")
    if not pair.coefficient:
        return
    unit = per(units[pair.output], units[pair.input])
    facts = [f"gain {pair.gain or 0:.4g} {unit}".rstrip()]
    if pair.gain is None:
        facts = [f"integrates at {pair.coefficient:.4g} {per(unit, 's')}"]
    if pair.time_constants:
        facts.append(f"τ {_some([f'{tau:.4g}' for tau in pair.time_constants], 3)} s")
    if pair.zeta is not None:
        facts.append(f"ζ {pair.zeta:.3g}")
    if pair.delay:
        facts.append(f"dead time {pair.delay:.4g} s")
    say(f"      {'; '.join(facts)}")


def _stability(model: LinearModel) -> str:
    if model.stable:
        return "stable"
    return "unstable" if (model.poles.real > 0).any() else "marginally stable"


def _roots(roots: Roots) -> str:
    texts = [
        f"{root.real:.4g} ± {root.imag:.4g}j" if root.imag else f"{root.real:.4g}"
        for root in roots[roots.imag >= 0]
    ]
    return _some(texts, 5) or "none"


def _some(texts: list[str], most: int) -> str:
    return ", ".join(texts[:most] + ["..."] * (len(texts) > most))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.5g}"
    return "" if value is None else str(value)
