"""One pattern reads any layout. The expected values come from plain NumPy, or from the tools themselves."""

import itertools
from pathlib import Path

import hypothesis
import numpy as np
import pytest
import torch
import yaml
from hypothesis import strategies
from support.common import summary
from support.files import random_array
from support.saved_channels import AXES, TOOLS, H, read

import mmhp
from mmhp.physics.rays import load_sionna

SIZES = {"draw": 2, "subcarrier": 3, "user": 4, "polarization": 2, "column": 5, "row": 3, "time-step": 2, "complex": 2}
WHOLE = np.random.default_rng(0).normal(size=tuple(SIZES.values()))


@hypothesis.given(strategies.permutations(list(SIZES)), strategies.sets(strategies.integers(1, len(SIZES) - 1)))
@pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
def test_any_order_and_any_grouping_of_the_axes(order, cuts):
    groups = [order[start:end] for start, end in itertools.pairwise([0, *sorted(cuts), len(order)])]
    stored = WHOLE.transpose([list(SIZES).index(name) for name in order])
    stored = stored.reshape([np.prod([SIZES[name] for name in group]) for group in groups])
    pattern = ",".join(f"({' '.join(f'{name}={SIZES[name]}' for name in group)})" for group in groups)
    expected = (WHOLE[..., 1, 0] + 1j * WHOLE[..., 1, 1]).reshape(2, 3, 4, 30)
    np.testing.assert_array_equal(read(stored, axes=pattern, time_step=1, element_order="vertical-first"), expected)


@pytest.mark.parametrize(
    ("pair", "first", "second"),
    [
        ("magnitude-phase", abs(H), np.angle(H)),
        ("magnitude-degrees", abs(H), np.angle(H, deg=True)),
        ("db-phase", 20 * np.log10(abs(H)), np.angle(H)),
        ("db-degrees", 20 * np.log10(abs(H)), np.angle(H, deg=True)),
        ("phase-magnitude", np.angle(H), abs(H)),
    ],
)
@pytest.mark.filterwarnings("error::mmhp.MmhpWarning")
def test_magnitudes_and_phases_in_one_array_or_in_two(pair, first, second):
    np.testing.assert_allclose(read(np.stack([first, second]), axes=f"{pair},{AXES}"), H)
    np.testing.assert_allclose(read(first, imag=second, axes=f"{AXES},{pair}"), H)


@pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
def test_sizes_come_from_the_flags():
    stored = random_array(3, 24)
    expected = stored.reshape(3, 4, 3, 2).transpose(0, 3, 1, 2).reshape(1, 1, 3, 24)
    np.testing.assert_array_equal(read(stored, axes="user (column row polarization)", array="3x4"), expected)
    flat = read(stored, axes="user,(subcarrier antenna)", antennas=8)
    np.testing.assert_array_equal(flat[0], stored.reshape(3, 3, 8).swapaxes(0, 1))


@pytest.mark.parametrize(
    ("axes", "words"),
    [
        ("user,(column row)", "add --array ROWSxCOLUMNS"),
        ("user,(subcarrier antenna)", "add --antennas N"),
        ("(draw user),antenna", r"\(draw user=N\),antenna"),
        ("user,(column=5 row)", "24 along .* which is not 5"),
        ("user,(column row", "do not pair up"),
        ("user,(antenna row)", "both 'antenna' and 'row'"),
        ("user,(magnitude antenna)", "name it 'magnitude-phase'"),
        ("user,(complex antenna)", "in a real array"),
        ("user,(colum row)", "column"),
    ],
)
def test_a_pattern_that_cannot_be_read_says_why(axes, words):
    with pytest.raises(mmhp.InputError, match=words):
        mmhp.load_channels(random_array(6, 24), axes=axes)


def plane_waves(azimuth, elevation, rows, columns):
    """[user, column, row] at half a wavelength, with the phase 0 at the first element."""
    across = (np.sin(azimuth) * np.cos(elevation))[:, None, None] * np.arange(columns)[:, None]
    return np.exp(1j * np.pi * (across + np.sin(elevation)[:, None, None] * np.arange(rows)))


@pytest.mark.filterwarnings("error::mmhp.MmhpWarning")
def test_quadrigas_own_panels_with_two_polarisations():
    made = np.load(TOOLS / "quadriga_panels.npz")
    found = read(made["H"], layout="quadriga", array="2x8", panels="1x2", polarizations=2).reshape(6, 2, 8, 2)
    expected = plane_waves(made["azimuth"], made["elevation"], 2, 8)
    np.testing.assert_allclose(found / found[:, :, :1, :1], np.stack([expected] * 2, 1), atol=1e-4)


@pytest.mark.parametrize("panels", [(1, 1), (1, 2), (2, 1), (2, 2)])
@pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
def test_sionnas_own_panels_with_two_polarisations(panels):
    """Each element's place and polarisation, as Sionna has them, stand in for the channel's values."""
    abutting = {"panel_vertical_spacing": 1.0, "panel_horizontal_spacing": 1.5}
    array = load_sionna().channel.tr38901.PanelArray(2, 3, "dual", "cross", "38.901", 28e9, *panels, **abutting)
    places = array.ant_pos.double().numpy() / (299_792_458 / 28e9 / 2)
    column = np.round(places[:, 1] - places[:, 1].min())
    row = np.round(places[:, 2].max() - places[:, 2])
    second = np.isin(np.arange(len(places)), array.ant_ind_pol2.numpy())
    rows = 2 * panels[0]
    columns = 3 * panels[1]
    stored = ((second * columns + column) * rows + row + 1j).reshape(1, 1, 1, 1, -1, 1, 1)
    found = read(stored, layout="sionna", array=(rows, columns), panels=panels, polarizations=2)
    np.testing.assert_array_equal(found.real.ravel(), np.arange(len(places)))


def test_older_settings_keep_their_reading_of_quadriga(cli):
    stored = random_array(1, 16, 2, 1, 6)
    np.save("h.npy", stored)
    settings = {"channels": "h.npy", "layout": "quadriga", "polarizations": 2, "users": 6, "draws": 1, "snr_db": 14}
    settings |= {"schemes": ["hungarian"], "normalize": "none"}
    stacked = stored[0, :, :, 0].transpose(1, 2, 0)[None]
    in_turn = stacked.reshape(1, 2, 6, 8, 2).swapaxes(3, 4).reshape(stacked.shape)
    for version, expected in ((4, stacked), (5, in_turn)):
        Path("s.yaml").write_text(yaml.safe_dump({"format_version": version, **settings}))
        cli.ok("evaluate", "--config", "s.yaml", "--out", "r", "--overwrite")
        codebook = mmhp.Codebook.dft(8, polarizations=2)
        rate = mmhp.evaluate(torch.from_numpy(expected), "hungarian", codebook=codebook).summary()[0].sum_rate
        assert float(summary("r")[0]["sum_rate"]) == pytest.approx(rate, rel=1e-4)
