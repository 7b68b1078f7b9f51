"""The `virtual_bench` fixture, which pytest finds wherever process-rig is installed."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from rig.bench.bench import Bench


@pytest.fixture
def virtual_bench(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Callable[..., "Bench"]]:
    """Opens a virtual bench from a rig file, with the options of `rig.open_bench`."""
    from rig.api.running import open_bench

    with ExitStack() as benches:

        def open_virtual(rig: Any, **options: Any) -> "Bench":
            options.setdefault("out", tmp_path_factory.mktemp("run"))
            return benches.enter_context(open_bench(rig, virtual=True, **options))

        yield open_virtual
