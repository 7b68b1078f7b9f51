import pytest
from hypothesis import given
from hypothesis import strategies as st

from rig.config import RigFileError, load_rig, parse_rig
from rig.errors import InputError
from tests.support import CONFIGS

TANK = (CONFIGS / "bench-tank.yaml").read_text("utf-8")
FIRST_STEP = "{set: {pump: 3}, until: {steady: level}, timeout: 30 min}"


def edited(old, new):
    assert old in TANK
    return TANK.replace(old, new, 1)


def content(config):
    return config.model_dump(exclude={"model"}, warnings=False), config.model.plant.values


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("period: 0.5 s", "perod: 0.5 s", ["perod", "Did you mean 'period'"]),
        ("period: 0.5 s", "period: 0.5 cm", ["period", "cm cannot be converted to s"]),
        ("period: 0.5 s", "period: 0,5 s", ["period", "comma"]),
        ("period: 0.5 s", "period: 1:30", ["period", "90 s"]),
        ("period: 0.5 s", "period: -1", ["period", "greater than"]),
        ("period: 0.5 s", "period: .nan", ["period", "not a number"]),
        ("    id: 1", "    baud: 9600", ["devices.io.baud", "repeated"]),
        ("    id: 1", "\tid: 1", ["tab"]),
        ("modbus-rtu\n", "modbus-rut\n", ["protocol", "Did you mean 'modbus-rtu'"]),
        ("table: input", "table: inputs", ["sensors.level.table", "Did you mean 'input'"]),
        ("unit: cm", "unit: cmm", ["sensors.level.unit", "not a unit"]),
        ("signal: level", "signal: levl", ["limits[1].signal", "Did you mean 'level'"]),
        ("above: 36 cm", "above: 36 L", ["limits[1].above", "cm"]),
        ("above: 36 cm", "above: 3, below: 30", ["below", "swap"]),
        ("above: 36 cm", "above: 36, rate: 1", ["above", "two kinds"]),
        ("kp: 0.3", "kp: 0,3", ["level_control", "decimal point"]),
        ("kp: 0.3", "kp:0.3", ["level_control", "space after the colon"]),
        ("kp: 0.3, ", "", ["level_control", "'kp' is missing"]),
        ("drive: pump", "drive: level_control", ["drive", "circle"]),
        (", timeout: 30 min", "", ["experiments.step[1].until", "timeout"]),
        ("timeout: 30 min", "for: 1 min", ["experiments.step[1]", "both"]),
        (FIRST_STEP, "{set: {pump: 3}}", ["never ends"]),
        (FIRST_STEP, "{set: {pump: on}, for: 1}", ["pump", "how much"]),
        (FIRST_STEP, "{set: {pmp: 3}, for: 1}", ["set.pmp", "Did you mean 'pump'"]),
        (FIRST_STEP, "{set: {pump: 3}, setpoint: {level_control: 9}, for: 1}", ["Both"]),
        ("amplitude: 0.3", "amplitud: 0.3", ["pump.sine.amplitud", "'amplitude'"]),
    ],
)
def test_a_mistake_gets_its_file_line_key_and_a_suggestion(old, new, words):
    line = TANK[: TANK.index(old)].count("\n") + 1
    with pytest.raises(RigFileError) as caught:
        parse_rig(edited(old, new), "tank.yaml")
    assert caught.value.hint
    for word in [f"tank.yaml, line {line}", *words]:
        assert word in str(caught.value)


def test_yaml_guesses_change_no_meaning():
    text = edited("id: 1", "id: 010").replace("kp: 0.3", "kp: 3e-1").replace("  sine:", "  no:")
    config = parse_rig(text.replace("Bench tank", "on"))
    assert (config.devices["io"].id, config.loops["level_control"].kp) == (10, 0.3)
    assert config.name == "on"
    assert "no" in config.experiments


def test_quantities_take_the_unit_of_their_channel():
    text = edited("above: 36 cm", "above: 0.36 m").replace("pump: 3}", "pump: 50 mL/s}")
    text = text.replace("kp: 0.3", "kp: 30 L/min/m").replace(
        "level_control: 24", "level_control: 240 mm"
    )
    assert content(parse_rig(text)) == content(parse_rig(TANK))


def test_a_bare_percent_sign_is_a_unit():
    extra = "sensors:\n  valve: {device: io, table: input, address: 7, type: uint16, unit: %}"
    assert parse_rig(edited("sensors:", extra)).sensors["valve"].unit == "%"


def test_anchors_and_merges_share_settings():
    text = edited("  level:\n", "  level: &probe\n")
    config = parse_rig(
        text.replace("actuators:\n", "  spare: {<<: *probe, address: 1}\nactuators:\n")
    )
    assert (config.sensors["spare"].address, config.sensors["spare"].unit) == (1, "cm")


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.replace("\n", "\r\n").encode("cp1252"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace(" ", "\u00a0").encode(),
        lambda text: text.replace("Bench tank", "“Bench tank”").encode(),
        lambda text: text.replace(": ", ":\t").encode(),
        lambda text: f"```yaml\n{text}```\n".encode(),
        lambda text: text.replace("cm^2,", "cm²,").encode() + b"# \xff\n",
    ],
)
def test_a_file_as_editors_save_it_reads_the_same(save, tmp_path):
    (tmp_path / "tank.yaml").write_bytes(save(TANK))
    assert content(load_rig(tmp_path / "tank.yaml")) == content(parse_rig(TANK))


@pytest.mark.parametrize(
    "text",
    [
        "a: &a [*a]",
        "[" * 5000,
        "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12)),
        "#" * 600_000,
    ],
    ids=["cycle", "deep", "aliases", "long"],
)
def test_oversized_input_is_refused(text, tmp_path):
    (tmp_path / "big.yaml").write_text(text)
    with pytest.raises(InputError, match=r"more than|larger than"):
        load_rig(tmp_path / "big.yaml")


def test_a_unit_that_a_code_page_garbled_names_the_encoding(tmp_path):
    (tmp_path / "tank.yaml").write_bytes(edited("unit: cm", "unit: °C").encode("gbk", "ignore"))
    with pytest.raises(RigFileError, match="save it as UTF-8"):
        load_rig(tmp_path / "tank.yaml")


def test_tags_run_nothing(tmp_path):
    with pytest.raises(RigFileError):
        parse_rig(f"name: !!python/object/apply:os.mkdir ['{tmp_path / 'made'}']")
    assert not (tmp_path / "made").exists()


@given(
    st.integers(0, len(TANK)), st.integers(0, 12), st.sampled_from([*"{}[]:,-&*!\n\0", "", "[]"])
)
def test_any_slip_of_the_keyboard_loads_or_gets_a_line(place, removed, typed):
    try:
        assert parse_rig(TANK[:place] + typed + TANK[place + removed :]).period > 0
    except RigFileError as error:
        assert ", line " in error.message
