"""The virtual device against clients that share no code with it."""

import re
import signal
import socket
import subprocess
import sys
from types import SimpleNamespace

import minimalmodbus
import pytest
import serial
import tclab
from hypothesis import given
from hypothesis import strategies as st

from firmware_sim.bench import connect
from firmware_sim.protocols.modbus_frames import ASCII as ASCII_FRAMES
from firmware_sim.protocols.modbus_frames import RTU as RTU_FRAMES
from firmware_sim.protocols.modbus_frames import TCP as TCP_FRAMES
from rig.config import load_rig
from tests.drivers.rigs import (
    ASCII,
    RTU,
    TCLAB,
    Wired,
    coil,
    crc,
    holding,
    needs_pty,
    output,
    register,
    rig,
    served,
)
from tests.support import CONFIGS, program

SENSORS = {
    "level": register("input", 0, scale={"raw": [4000, 20000], "value": [0, 40]}),
    "cold": register("input", 1, "int16", scale=0.1),
    "flow": register("input", 2, "float32"),
    "switch": {"table": "discrete", "address": 3},
}
ORDERS = {
    "ABCD": minimalmodbus.BYTEORDER_BIG,
    "CDAB": minimalmodbus.BYTEORDER_LITTLE_SWAP,
    "BADC": minimalmodbus.BYTEORDER_BIG_SWAP,
    "DCBA": minimalmodbus.BYTEORDER_LITTLE,
}
ACTUATORS = {"pump": output(0, scale=0.01), "relay": coil(4), "fan": coil(5)} | {
    order: output(10 + 2 * at, "float32", order=order) for at, order in enumerate(ORDERS)
}


def module(device=RTU):
    values = holding(level=20, cold=-20.5, flow=3.25, switch=1)
    return rig(device | {"id": 5}, SENSORS, ACTUATORS, virtual=values)


CONFIG = module()


def effect(endpoint, name):
    return endpoint.firmwares[0].process.elements[name].effect


@needs_pty
@pytest.mark.parametrize(("device", "mode"), [(RTU, "rtu"), (ASCII, "ascii")])
def test_minimalmodbus(tmp_path, device, mode):
    with (
        served(module(device), tmp_path / "port") as endpoint,
        serial.Serial(endpoint.address, 115200, timeout=2) as port,
    ):
        client = minimalmodbus.Instrument(port, 5, mode)
        assert client.read_register(0, functioncode=4) == 12000
        assert client.read_register(1, 1, functioncode=4, signed=True) == -20.5
        assert client.read_float(2, functioncode=4) == 3.25
        assert client.read_bit(3) == 1
        for function in (6, 16):
            client.write_register(0, function, 2, functioncode=function)
            assert effect(endpoint, "pump") == client.read_register(0, 2) == function
        client.write_bits(4, [0, 1])
        client.write_bit(4, 1)
        assert client.read_bits(4, 2, functioncode=1) == [1, 1]
        for at, (name, order) in enumerate(ORDERS.items()):
            client.write_float(10 + 2 * at, 31.43, byteorder=order)
            assert effect(endpoint, name) == pytest.approx(31.43)
        port.timeout = 0.3  # It waits for a full-length reply even after an exception.
        with pytest.raises(minimalmodbus.IllegalRequestError, match="illegal data address"):
            client.read_registers(0, 5, functioncode=4)


@pytest.mark.parametrize("mode", ["tcp", pytest.param("rtu", marks=needs_pty)])
def test_mbpoll(tmp_path, mode):
    with served(module(), 0 if mode == "tcp" else tmp_path / "port") as endpoint:
        link = (
            ["-p", str(endpoint.port), "127.0.0.1"]
            if mode == "tcp"
            else ["-P", "none", endpoint.address]
        )

        def mbpoll(options, *values):
            command = [program("mbpoll"), "-m", mode, "-a5", "-1", "-o3", *options.split(), *link]
            result = subprocess.run([*command, *values], capture_output=True, text=True, timeout=30)
            return re.findall(r"\[\d+\]:\s+(\S+)", result.stdout) or result.stderr

        assert mbpoll("-t 3:hex -r 1 -c 2") == ["0x2EE0", "0xFF33"]
        assert mbpoll("-t 3:float -B -r 3") == ["3.25"]
        assert mbpoll("-t 1 -r 4") == ["1"]
        mbpoll("-t 4 -r 1", "250")
        mbpoll("-t 0 -r 5", "0", "1")
        mbpoll("-t 4:float -r 13", "1.5")
        assert [effect(endpoint, it) for it in ("pump", "relay", "fan", "CDAB")] == [2.5, 0, 1, 1.5]
        assert "Illegal data address" in mbpoll("-t 4 -r 2")


@needs_pty
@pytest.mark.parametrize("firmware", ["2.0.1", "1.01"])
def test_the_tclab_client(tmp_path, monkeypatch, firmware):
    virtual = holding(T1=30, T2=40) | {"devices": {"io": {"firmware": firmware}}}
    config = rig(
        TCLAB, {"T1": {}, "T2": {}}, {"Q1": {"safe": 0}, "Q2": {"safe": 0}}, virtual=virtual
    )
    with served(config, tmp_path / "board") as endpoint:
        # The client looks for a USB id, which a pseudo-terminal lacks, and waits for a restart.
        listing = [(endpoint.address, "Virtual", "USB VID:PID=2341:8036")]
        monkeypatch.setattr(tclab.tclab.list_ports, "comports", lambda: listing)
        monkeypatch.setattr(tclab.tclab, "time", SimpleNamespace(sleep=lambda _: None))
        with tclab.TCLab() as lab:
            assert firmware in lab.version
            assert pytest.approx((30, 40), abs=0.17) == (lab.T1, lab.T2)
            assert lab.Q1(50) == effect(endpoint, "Q1") == 50
            assert lab.LED(30) == 30
            if firmware == "2.0.1":
                lab.P2 = 50
                lab.Q2(80)
                assert lab.scan()[2:] == (50, 80)
                assert effect(endpoint, "Q2") == 40
                assert lab.send_and_receive("what") == "WHAT"
                assert lab.Q1() == 0
                lab.Q1(50)
        assert effect(endpoint, "Q1") == 0


def test_one_tcp_port_serves_each_client_in_its_own_framing():
    dialogues = [
        (
            bytes.fromhex("1234 0000 0006 05 04 0000 0001"),
            bytes.fromhex("1234 0000 0005 05 04 02 2EE0"),
        ),
        (bytes.fromhex("0001 0000 0006 09 04 0000 0001"), bytes.fromhex("0001 0000 0003 09 84 0B")),
        (crc("05 04 0000 0002"), crc("05 04 04 2EE0 FF33")),
        (crc("05 2B 0E 01 00"), crc("05 AB 01")),
        (
            crc("00 06 0000 0007") + crc("09 03 0000 0001") + crc("05 03 0000 0001"),
            crc("05 03 02 0007"),
        ),
        (b":050400000001F6\r\n", b":0504022EE0E7\r\n"),
    ]
    with served(module()) as endpoint:
        clients = [socket.create_connection(("127.0.0.1", endpoint.port), 5) for _ in dialogues]
        for client, (request, reply) in zip(clients, dialogues, strict=True):
            with client:
                client.sendall(request)
                assert client.recv(100) == reply


@given(
    st.lists(st.binary(min_size=1, max_size=12), max_size=4), st.sampled_from([1, 3, 5, 6, 15, 16])
)
def test_no_request_upsets_the_device(junk, function):
    bench = Wired(CONFIG, connect=False).bench
    cable = connect([bench.firmwares["io"]], (RTU_FRAMES, ASCII_FRAMES, TCP_FRAMES))
    cable.feed(crc("05 04 0000 0001"))
    for data in junk:
        cable.feed(crc(f"05 {function:02x} {data.hex()}") + data)
    cable.feed(crc("05 04 0000 0001"))
    assert cable.take(1).endswith(crc("05 04 02 2EE0"))


@needs_pty
def test_rig_sim_says_when_it_is_ready_and_cleans_up(tmp_path):
    link, path = tmp_path / "tank", CONFIGS / "bench-tank.yaml"
    link.symlink_to("/dev/pts/99999")  # As a killed one leaves it.
    command = [sys.executable, "-m", "rig", "sim", path, "--pty", link, "--speed", "0.001"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert f"listening on {link} (Modbus RTU)" in process.stdout.readline()
            with serial.Serial(str(link), timeout=5) as port:
                raw = minimalmodbus.Instrument(port, 1).read_register(0, functioncode=4)
        finally:
            process.terminate()
    assert load_rig(path).sensors["level"].to_value(raw) == pytest.approx(20, abs=0.1)
    assert process.returncode == 128 + signal.SIGTERM
    assert not link.is_symlink()


def test_rig_sim_refuses_what_it_cannot_do(cli, tmp_path):
    path = CONFIGS / "bench-tank.yaml"
    (notes := tmp_path / "notes").write_text("keep")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for options, message in (
            ([], "either --tcp"),
            (["--tcp", 0, "--pty", "x"], "either --tcp"),
            (["--tcp", 0, "--speed", "nan"], "--speed"),
            (["--tcp", taken.getsockname()[1]], "Cannot listen"),
            (["--pty", notes], "exists already"),
        ):
            outcome = cli("sim", path, *options)
            assert (outcome.code, message in outcome.err) == (2, True)
    assert notes.read_text() == "keep"
