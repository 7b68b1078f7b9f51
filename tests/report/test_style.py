import numpy as np
import pytest

from rig.errors import InputError
from rig.report import style


def figure_named(name):
    figure, (axes,) = style.new_figure()
    style.trace(axes, [0, 1], [0, 1], name)
    axes.set(ylabel=name, title=name)
    style.legend(axes)
    return figure


@pytest.mark.parametrize(
    ("kind", "signature"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")]
)
def test_the_ending_chooses_the_format(tmp_path, kind, signature):
    path = style.save_figure(figure_named("level"), tmp_path / "new" / f"plot.{kind}")
    assert path.read_bytes().startswith(signature)


def test_another_ending_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.png"):
        style.save_figure(figure_named("level"), tmp_path / "plot.docx")


@pytest.mark.filterwarnings("error")
def test_names_stay_text():
    drawn = style.inline_svg(figure_named(r"$\nosuch$ <b>水位"), "plot")
    assert drawn.count(r"$\nosuch$ &lt;b&gt;水位") == 3
    assert "http" not in drawn


def test_thinning_keeps_spikes_ends_and_long_gaps():
    values = np.zeros(1_000_003)
    values[123_457], values[765_431], values[300_000:310_000] = 9, -9, np.nan
    rows = style.thinned(values)
    assert len(rows) < 2100
    assert {0, 123_457, 765_431, 1_000_002} <= set(rows)
    assert np.isnan(values[rows]).any()
