"""The same array gives the same channel from every format and axis order."""

import itertools

import numpy as np
import pytest
import torch
from hypothesis import given, settings, strategies as st
from scipy import io
from support import files

import mmhp

AXES = ["draw", "subcarrier", "user", "antenna"]
EVERY_FORMAT = pytest.mark.parametrize("kind", files.FORMATS)


def read(path, **options):
    return mmhp.load_channels(path, normalize="none", **options).draw(dtype=torch.complex128).numpy()


@EVERY_FORMAT
def test_every_axis_order(tmp_path, kind):
    h = files.random_array(2, 3, 4, 5)
    for order in itertools.permutations(range(4)):
        path, options = files.write(tmp_path, kind, h.transpose(order))
        np.testing.assert_array_equal(read(path, axes=[AXES[axis] for axis in order], **options), h)


@EVERY_FORMAT
@pytest.mark.filterwarnings("ignore:The axes of")
@settings(max_examples=12)
@given(sizes=st.permutations(range(1, 8)), order=st.permutations(range(6)), data=st.data())
def test_all_different_sizes_with_choices(tmp_path_factory, kind, sizes, order, data):
    whole = files.random_array(*sizes[:6])
    names = [*AXES, "rx-antenna", "base-station"]
    rx, station = (data.draw(st.integers(0, size - 1)) for size in sizes[4:6])
    path, options = files.write(tmp_path_factory.mktemp("file"), kind, whole.transpose(order))
    found = read(path, axes=[names[axis] for axis in order], rx_antenna=rx, base_station=station, **options)
    np.testing.assert_array_equal(found, whole[..., rx, station])


@pytest.mark.parametrize("kind", ["npy", "mat7", "mat73", "hdf5", "pt"])
@pytest.mark.parametrize("place", range(5))
def test_parts_as_an_axis(tmp_path, kind, place):
    h = files.random_array(3, 4, 5, 6)
    path, _ = files.write(tmp_path, kind, np.stack([h.real, h.imag], place))
    np.testing.assert_array_equal(read(path, axes=[*AXES[:place], "complex", *AXES[place:]]), h)


@pytest.mark.parametrize("kind", ["mat7", "mat73"])
def test_matlab_drops_trailing_axes(tmp_path, kind):
    h = files.random_array(1, 1, 3, 8)
    path, _ = files.write(tmp_path, kind, h.transpose(3, 2, 1, 0))
    np.testing.assert_array_equal(read(path, axes="antenna,user,subcarrier,draw"), h)


def test_cells_of_one_shape_stack(tmp_path):
    h = files.random_array(3, 2, 4, 8)
    io.savemat(tmp_path / "c.mat", {"H": files.cell(*h)})
    np.testing.assert_array_equal(read(tmp_path / "c.mat", variable="H{:}", axes="subcarrier,user,antenna,draw"), h)


@pytest.mark.parametrize("kind", ["npy", "npy-fortran", "mat73", "hdf5"])
@pytest.mark.parametrize(
    "axes", ["draw,subcarrier,user,antenna", "antenna,user,draw,subcarrier", "antenna,user,subcarrier"]
)
def test_streamed_reads_equal_whole_ones(tmp_path, monkeypatch, kind, axes):
    path, _ = files.write(tmp_path, kind, files.random_array(*(23, 19, 5, 4)[: axes.count(",") + 1]))
    expected = mmhp.load_channels(path, axes=axes).draw(5, users=3)
    for name, value in (
        ("source._HELD_ELEMENTS", 0),
        ("view._BLOCK_ELEMENTS", 500),
        ("mapped._MAPPED_BYTES", 700),
    ):
        monkeypatch.setattr(f"mmhp.channels.{name}", value)
    streamed = mmhp.load_channels(path, axes=axes)
    torch.testing.assert_close(torch.cat([streamed.draw(2, users=3), streamed.draw(3, users=3, start=2)]), expected)


def test_the_sionna_layout_on_sionnas_own_output(tmp_path):
    with torch.random.fork_rng():
        from sionna.phy.channel import cir_to_ofdm_channel
    gains = torch.from_numpy(files.random_array(2, 3, 4, 5, 8, 1, 6))  # batch, rx, rx_ant, tx, tx_ant, path, time
    response = cir_to_ofdm_channel(
        torch.arange(7.0, dtype=torch.float64), gains, torch.zeros(2, 3, 5, 1, dtype=torch.float64)
    )
    torch.save(response, tmp_path / "h.pt")
    found = read(tmp_path / "h.pt", layout="sionna", rx_antenna=1, base_station=2, time_step=3)
    np.testing.assert_allclose(found, gains[:, None, :, 1, 2, :, 0, 3].expand(2, 7, 3, 8))


@pytest.mark.parametrize(("layout", "shape"), [("sionna-rt", (9, 1, 1, 8, 1, 3)), ("deepmimo", (9, 1, 8, 3))])
def test_a_pool_gives_different_nonzero_users_by_seed(tmp_path, layout, shape):
    pool = files.random_array(9, 8, 3)
    pool[[2, 5]] = 0
    np.save(tmp_path / "pool.npy", pool.reshape(shape))
    source = mmhp.load_channels(tmp_path / "pool.npy", layout=layout, normalize="none")
    h = source.draw(700, seed=1, users=4, dtype=torch.complex128).numpy()
    positions = np.abs(h[:, 0, :, 0, None] - pool[:, 0, 0]).argmin(-1)
    np.testing.assert_array_equal(h, pool[positions].transpose(0, 3, 1, 2))
    assert (source.users, source.zero_users) == (7, 2) and all(len(set(row)) == 4 for row in positions)
    np.testing.assert_allclose(np.bincount(positions.ravel()), 400 * pool.any((1, 2)), rtol=0.12)
    assert torch.equal(source.draw(9, 1, users=4)[5:], source.draw(4, 1, users=4, start=5))
    assert not torch.equal(source.draw(9, 1, users=4), source.draw(9, 2, users=4))


def test_narrowband_and_narrowing(tmp_path):
    h = files.random_array(5, 1, 3, 8)
    np.save(tmp_path / "h.npy", h[:, 0])
    source = mmhp.load_channels(tmp_path / "h.npy", axes="Draws, Users, Antennas", antennas=6, normalize="none")
    np.testing.assert_array_equal(source.draw(4, users=2, dtype=torch.complex128), h[:4, :, :2, :6])
