"""Compare a run folder or a log with a rig file's model."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from rig.analysis.comparison import Comparison, Log, Origin, compare_log, fit_parameters
from rig.api.channels import Columns, model_log
from rig.api.signals import Before
from rig.config import RigConfig, load_rig
from rig.config.virtual import Virtual
from rig.control.loops import Loops
from rig.errors import InputError
from rig.records.record import Reading, Record, read_record

Source = str | os.PathLike[str]


def compare(
    source: Source,
    rig: Source | RigConfig | None = None,
    *,
    columns: Columns | None = None,
    input_before: Before = None,
    tolerance: float = 0.1,
    reading: Reading | None = None,
    fit: str | Sequence[str] = (),
    validate: Source | None = None,
    validate_columns: Columns | None = None,
) -> Comparison:
    """Set a run or a log against the model in `rig`, which for a run defaults to its own.

    `columns` gives a log's column for each channel whose name it does not bear. `input_before` says
    that the bench rested at that input until the first row. `tolerance` is a fraction. `fit` names
    parameters to fit in the nonlinear plant, and `validate` a second record to try them on.
    """
    names = list(dict.fromkeys([fit] if isinstance(fit, str) else fit))
    if not 0 < tolerance <= 1:
        raise InputError(
            f"A tolerance of {100 * tolerance:g} % is out of range.",
            "Give one between 0 and 100 %.",
        )
    if validate_columns and validate is None:
        validate = source
    if validate is not None and not names:
        raise InputError("There is no fit to validate.", "Name the parameters with --fit NAME.")
    record = read_record(source, reading)
    config = _rig_for(record, rig)
    if config.model is None:
        raise InputError(
            "The rig file has no 'model' to compare with.",
            "Add one and give the file with --rig, or use `rig fit`, which needs none.",
        )
    log, notes, warnings = model_log(record, config, config.model, columns or {}, input_before)
    info = record.run.info if record.run else {}
    if record.run and record.run.status != "completed" and info.get("reason"):
        warnings.append(str(info["reason"]))
    predictable = _loops_are_known(log, config, info.get("controllers") or {})
    if log.setpoints and not predictable:
        notes.append("The closed loop is not predicted: the rig file does not describe all of it.")
    driven = [name for name in log.inputs if name in config.actuators and info.get("experiment")]
    comparison = compare_log(
        log,
        config.model,
        tolerance,
        partial(Loops, config) if predictable else None,
        {name: config.actuators[name].safe for name in driven},
    )

    fitted = None
    if names:
        second = None
        if validate is not None:
            mapped = {**(columns or {}), **(validate_columns or {})}
            other = record if validate == source else read_record(validate, reading)
            second, _, more = model_log(other, config, config.model, mapped, None)
            warnings += [f"Validation record: {text}" for text in more]
        rested = comparison.baseline.at_rest and comparison.baseline.first == 0
        fitted = fit_parameters(comparison.log, comparison.theory, names, second, at_rest=rested)
    return replace(
        comparison,
        notes=notes + comparison.notes,
        warnings=warnings + comparison.warnings,
        parameter_fit=fitted,
        origin=Origin(config.name, record.run.folder if record.run else Path(source), info),
    )


def _rig_for(record: Record, rig: Source | RigConfig | None) -> RigConfig:
    """Without its `virtual` section, which holds the answers."""
    if rig is None:
        if record.run is None:
            raise InputError(
                f"{record.source} is a log, and has no model of its own.",
                "Name a rig file with --rig RIG. `rig init` writes one to start from.",
            )
        rig = record.run.config
    config = rig if isinstance(rig, RigConfig) else load_rig(rig)
    return config.model_copy(update={"virtual": Virtual()})


def _loops_are_known(log: Log, rig: RigConfig, replaced: dict[str, str]) -> bool:
    loops = Loops(rig).loops
    return all(
        name not in replaced
        and rig.loops[name].type != "manual"
        and {*loops[name].needs, loops[name].chain[-1]} <= log.units.keys()
        for name in log.setpoints
    )
