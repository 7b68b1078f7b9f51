"""A user's own plant, as it is written under `model.plant`. `rig.plants` gives it its meaning."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, WithJsonSchema

from rig.config.fields import Mistake, Section, Unit


def _as_text(given: Any) -> Any:
    return str(given) if isinstance(given, int | float) else given


def _shorthand(given: Any) -> Any:
    """`20 cm` stands for `{default: 20 cm}`, and `cm` for `{unit: cm}`."""
    if not isinstance(given := _as_text(given), str):
        return given or {}
    return {"default" if given.lstrip("+-−.")[:1].isdigit() else "unit": given}


def _unit_only(given: Any) -> Any:
    return {"unit": given} if isinstance(given, str) else given or {}


def _names_only(given: Any) -> Any:
    is_list = isinstance(given, list) and all(isinstance(name, str) for name in given)
    return dict.fromkeys(given) if is_list else given


def _lines(given: Any) -> Any:
    if isinstance(given, dict):
        raise Mistake("Expected a list of equations.", "Write each like: - A*h' = F_in - q")
    if not isinstance(given, str):
        return given
    return [line for whole in given.splitlines() if (line := whole.partition("#")[0].strip())]


Text = Annotated[str, BeforeValidator(_as_text), WithJsonSchema({"type": ["number", "string"]})]


class _Named(Section):
    unit: Unit | None = Field(None, description="Its unit, if not that of `default`.")
    description: str = Field("", max_length=200, description="What it is, in a few words.")


class PlantVariable(_Named):
    """A state or a parameter of your own plant. `20 cm` is short for `{default: 20 cm}`."""

    default: Text | None = Field(None, description="Its value; for a state, a typical one.")
    min: Text | None = Field(None, description="Its least value, or a parameter that holds it.")
    max: Text | None = Field(None, description="Its greatest value, or a parameter that holds it.")


class PlantInput(PlantVariable):
    """An input of your own plant."""

    delay: Text | None = Field(None, description="Dead time: a time, or a formula of parameters.")
    disturbance: bool = Field(False, description="True if it is not there to be manipulated.")


class PlantOutput(_Named):
    """An output of your own plant: a state, or a name that an equation defines."""

    delay: Text | None = Field(None, description="Dead time, of parameters and inputs.")


def _entry(read: Any, section: type[Section]) -> BeforeValidator:
    return BeforeValidator(read, json_schema_input_type=section | str | float | None)


_Variable = Annotated[PlantVariable, _entry(_shorthand, PlantVariable)]
_Input = Annotated[PlantInput, _entry(_shorthand, PlantInput)]
_Outputs = dict[str, Annotated[PlantOutput, _entry(_unit_only, PlantOutput)]]


class OwnPlant(Section):
    """A plant of your own, written as equations."""

    name: str = Field("your plant", max_length=60, description="Shown in messages and reports.")
    description: str = Field("", max_length=200, description="What it is, in a line.")
    states: dict[str, _Variable] = Field(min_length=1, description="What accumulates.")
    inputs: dict[str, _Input] = Field({}, description="What acts on it, the main one first.")
    parameters: dict[str, _Variable] = Field({}, description="Its constants.")
    outputs: Annotated[
        _Outputs, BeforeValidator(_names_only, json_schema_input_type=_Outputs | list[str])
    ] = Field({}, description="What can be measured; the states if left out.")
    equations: Annotated[
        tuple[str, ...], BeforeValidator(_lines, json_schema_input_type=list[str] | str)
    ] = Field(description="One for each state's rate, and any that name a part.")
