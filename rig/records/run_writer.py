"""Writing a run folder so that a kill, a power cut or a full disk leaves it whole."""

import json
import os
import re
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from io import FileIO
from itertools import count
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from rig.errors import InputError
from rig.version import __version__

FORMAT = 1
SAMPLES, EVENTS, INFO, RIG = "samples.csv", "events.jsonl", "run.json", "rig.yaml"

# Disk space that is given back when the disk fills, for the last rows and the reason.
_RESERVE, _RESERVE_BYTES = ".reserve", 32_768
_LONGEST_BACKLOG = 200_000
_SYNC_INTERVAL = 0.8


def check_unused(out: Path) -> None:
    if out.exists() and not (out.is_dir() and not any(out.iterdir())):
        raise InputError(
            f"{out} is already there, and a run never overwrites anything.",
            "Name a new folder with --out, or leave --out off for a dated one under runs/.",
        )


def make_folder(out: Path | None, label: str) -> Path:
    if out is not None:
        check_unused(out)
        out.mkdir(parents=True, exist_ok=True)
        return out
    label = re.sub(r"[^\w-]+", "-", label)[:40]
    stem = f"{datetime.now():%Y-%m-%d_%H%M%S}_{label}"
    for attempt in count(1):
        folder = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        Path("runs").mkdir(exist_ok=True)
        with suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def event_line(time: float, kind: str, message: str, **details: Any) -> bytes:
    wall = datetime.now().astimezone().isoformat(timespec="milliseconds")
    event = {"time": round(time, 6), "kind": kind, "message": message, **details, "wall": wall}
    return json.dumps(event).encode() + b"\n"


def write_info(folder: Path, info: Mapping[str, Any]) -> None:
    _write_whole(folder / INFO, json.dumps(info, indent=2).encode() + b"\n")


def _write_whole(path: Path, content: bytes) -> None:
    """Readers see the old content or the new, never a part."""
    draft = path.with_name(f".{path.name}.new")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def close_abandoned(folder: Path, message: str, ending: Mapping[str, Any]) -> None:
    """Finish the folder of a run whose own process no longer can."""
    (folder / _RESERVE).unlink(missing_ok=True)
    last_row = _drop_partial_line(folder / SAMPLES)
    _drop_partial_line(folder / EVENTS)
    time = float(last_row.split(b",")[0]) if last_row[:1].isdigit() else 0.0
    with (folder / EVENTS).open("ab") as events:
        events.write(event_line(time, "guardian", message, **ending))
    write_info(folder, {**json.loads((folder / INFO).read_bytes()), **ending, "reason": message})


def _drop_partial_line(path: Path) -> bytes:
    """Gives the last whole line."""
    with path.open("r+b") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - 65_536))
        *whole, partial = file.read().split(b"\n")
        file.truncate(file.tell() - len(partial))
    return whole[-1] if whole else b""


class RunWriter:
    """Each line goes to the system in one unbuffered write, and to the disk within a second.

    With `background`, that write is another thread's, so a slow disk cannot hold up the caller.
    Nothing here raises once the folder is made: the caller watches `failure`.
    """

    def __init__(
        self,
        folder: Path,
        rig_text: str,
        columns: Mapping[str, str],
        info: Mapping[str, Any],
        *,
        background: bool,
    ) -> None:
        self.folder = folder
        self.failure: str | None = None
        self.rows = 0
        started = datetime.now().astimezone().isoformat(timespec="seconds")
        self.info = {"format": FORMAT, "version": __version__, "started": started, **info}
        header = ",".join(
            ["time [s]", *(f"{name} [{unit or '-'}]" for name, unit in columns.items())]
        )
        # Exclusive, in case another run was given the same empty folder.
        self._samples = FileIO(folder / SAMPLES, "xb")
        self._events = FileIO(folder / EVENTS, "xb")
        self._samples.write(header.encode() + b"\n")
        _write_whole(folder / RIG, rig_text.encode())
        write_info(folder, {**self.info, "status": "running"})
        with suppress(OSError):
            (folder / _RESERVE).write_bytes(os.urandom(_RESERVE_BYTES))
        self._finished = threading.Event()
        self._backlog: SimpleQueue[tuple[FileIO, bytes] | None] = SimpleQueue()
        self._background = background
        jobs = (self._sync, self._drain) if background else (self._sync,)
        self._threads = [threading.Thread(target=job, daemon=True) for job in jobs]
        for thread in self._threads:
            thread.start()

    def row(self, time: float, cells: Sequence[float | None]) -> None:
        texts = ["" if cell is None else f"{cell:.10g}" for cell in cells]
        self._put(self._samples, f"{round(time, 6):.14g},{','.join(texts)}\n".encode())

    def event(self, time: float, kind: str, message: str, **details: Any) -> None:
        self._put(self._events, event_line(time, kind, message, **details))

    def finish(self, ending: Mapping[str, Any]) -> None:
        self._finished.set()
        self._backlog.put(None)
        for thread in self._threads:
            thread.join()
        self._give_back_reserve()
        self._flush()
        self._samples.close()
        self._events.close()
        self.info |= {**ending, "rows": self.rows}
        try:
            write_info(self.folder, self.info)
        except OSError as error:
            self._fail(error)

    def _put(self, file: FileIO, line: bytes) -> None:
        if not self._background:
            self._append(file, line)
            return
        self._backlog.put((file, line))
        if self._backlog.qsize() > _LONGEST_BACKLOG:
            self.failure = f"the disk is {_LONGEST_BACKLOG} rows behind"

    def _drain(self) -> None:
        while item := self._backlog.get():
            self._append(*item)

    def _append(self, file: FileIO, line: bytes) -> None:
        for _ in range(2):
            written = 0
            try:
                while written < len(line):
                    written += file.write(line[written:])
            except OSError as error:
                self._fail(error)
                with suppress(OSError):
                    file.truncate(file.seek(-written, os.SEEK_CUR))
                self._give_back_reserve()
            else:
                self.rows += file is self._samples
                return

    def _sync(self) -> None:
        while not self._finished.wait(_SYNC_INTERVAL):
            self._flush()

    def _flush(self) -> None:
        try:
            os.fsync(self._samples.fileno())
            os.fsync(self._events.fileno())
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> None:
        self.failure = self.failure or error.strerror or str(error)

    def _give_back_reserve(self) -> None:
        with suppress(OSError):
            (self.folder / _RESERVE).unlink()
