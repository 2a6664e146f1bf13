"""What a scheme is handed, what it may return, and what the Python interface takes."""

import numpy as np
import pytest
import torch
from scipy import io, stats
from support.common import scheme, small_channels

import mmhp
from mmhp.base import statistics

H = small_channels()
DISTINCT = torch.arange(4).expand(6, 4)
FLAT = torch.full((16, 3), 0.25, dtype=torch.complex128)


@pytest.mark.parametrize(
    ("observes", "hidden"),
    [("sweep", ["channel", "beamspace", "sum_rates"]), ("probes", ["channel", "powers", "scores", "mean_powers"])],
)
def test_a_scheme_is_handed_only_what_it_declares(observes, hidden):
    for name in hidden:
        with pytest.raises(AttributeError, match=name):
            mmhp.evaluate(H, scheme(lambda seen, name=name: getattr(seen, name), observes=observes))


def test_a_scheme_cannot_spoil_the_channel_for_others():
    def vandal(seen):
        for name in ("channel", "beamspace", "scores", "powers", "mean_powers"):
            getattr(seen, name).zero_()
        return DISTINCT

    h = H.clone()
    after = mmhp.evaluate(h, [scheme(vandal, observes="channel"), "hungarian"])
    alone = mmhp.evaluate(H, "hungarian")
    assert torch.equal(h, H) and torch.equal(after.sum_rate["hungarian"], alone.sum_rate["hungarian"])


@pytest.mark.parametrize(
    ("answer", "declared", "words"),
    [
        (DISTINCT * 0, {}, "two RF chains one codeword"),
        (DISTINCT + 13, {}, "outside 0 to 15"),
        (DISTINCT - 1, {}, "outside 0 to 15"),
        (DISTINCT.float(), {}, "integer"),
        (DISTINCT[0], {}, "shape"),
        (torch.arange(5).expand(6, 5), {}, "shape"),
        (None, {}, "must return beams"),
        (mmhp.Selection(analog=FLAT.expand(6, -1, -1)), {}, "declares hardware"),
        (mmhp.Selection(analog=2 * FLAT.expand(6, -1, -1)), {"hardware": "off-codebook"}, "modulus"),
        (mmhp.Selection(DISTINCT, digital=torch.ones(6, 3, 4, 4)), {}, "power limit"),
        (mmhp.Selection(DISTINCT, served=DISTINCT * 0), {}, "one user twice"),
        (DISTINCT, {"observes": "swep"}, "Did you mean 'sweep'"),
    ],
)
def test_the_evaluator_holds_a_scheme_to_the_constraints(answer, declared, words):
    with pytest.raises(mmhp.InputError, match=words):
        mmhp.evaluate(H, scheme(lambda seen: answer, **declared))


@pytest.mark.parametrize(
    ("beams", "words"), [(2 * FLAT, "modulus"), (FLAT.repeat(1, 2), "took 6 readings, but may take 5")]
)
def test_probing_is_held_to_its_budget(beams, words):
    with pytest.raises(mmhp.InputError, match=words):
        mmhp.evaluate(H, scheme(lambda seen: seen.measure(beams), observes="probes", probes=5))


def test_readings_have_the_stated_noise():
    readings = []
    h = torch.full((500, 8, 4, 16), 0.5 + 0j)  # |h·f|² = 4, and 1/s = 8/10
    listener = scheme(
        lambda seen: readings.append(seen.measure(FLAT)) or DISTINCT[:1].expand(seen.draws, 4), observes="probes"
    )
    mmhp.evaluate(h, listener, 10)
    scaled = torch.cat(readings).flatten() * 16 / 0.8
    assert stats.kstest(scaled, stats.ncx2(16, 16 * 4 / 0.8).cdf).pvalue > 1e-3


@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf)])
@pytest.mark.parametrize("name", ["hungarian", "two-stage", "fully-digital"])
@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_one_bad_value_is_found(value, name, backend):
    h = mmhp.GeometricChannel(users=3).draw(5)
    h[3, 7, 2, 101] = value
    with pytest.raises(mmhp.InputError, match="draw 3, subcarrier 7, user 2, antenna 101"):
        mmhp.evaluate(h, name, backend=backend, batch_size=2)


def test_arrays_in_any_memory_layout():
    expected = mmhp.evaluate(H).sum_rate
    frozen = H.numpy().copy()
    frozen.flags.writeable = False
    reversed_strides = H.numpy()[::-1].copy()[::-1]
    for h in (
        frozen,
        reversed_strides,
        np.asfortranarray(frozen),
        frozen.astype(">c16"),
        H.conj().resolve_conj().conj(),
    ):
        torch.testing.assert_close(mmhp.evaluate(h).sum_rate, expected)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"channel": H[0]}, "draw, subcarrier, user, antenna"),
        ({"channel": H[:0]}, "no empty axis"),
        ({"channel": "file.mat"}, "load_channels"),
        ({"channel": H.mT}, "16 users need as many independent beams"),
        (
            {"channel": H.index_put((torch.tensor(4), torch.tensor(1), torch.tensor(2)), H.new_tensor(np.nan))},
            "draw 4, subcarrier 1, user 2",
        ),
        ({"schemes": ["hungarain"]}, "Did you mean 'hungarian'"),
        ({"schemes": ["hungarian(candidate=2)"]}, "Did you mean 'candidates'"),
        ({"schemes": ["hungarian(candidates=0)"]}, "1 or more"),
        ({"schemes": ["hungarian(2"]}, "Cannot read"),
        ({"schemes": ["somp", "SOMP"]}, "Two schemes"),
        ({"schemes": []}, "No scheme"),
        ({"schemes": "probe-matched(probes=4, clutter=-1)"}, "clutter"),
        ({"snr_db": float("nan")}, "not a number"),
        ({"snr_db": 1e4}, "not as a ratio"),
        ({"backend": "numba"}, "Unknown backend"),
        ({"batch_size": 0}, "batch_size"),
        ({"codebook": np.ones((8, 16))}, "for 8 antennas"),
    ],
)
def test_refusals(change, words):
    with pytest.raises(mmhp.InputError, match=words):
        mmhp.evaluate(**{"channel": H, "batch_size": 3, **change})


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_result_saves_for_numpy_and_matlab(tmp_path, suffix):
    result = mmhp.evaluate(H, snr_db=[0, 14], keep_precoders=True)
    path = tmp_path / f"result.{suffix}"
    result.save(path, channels=H)
    stored = dict(np.load(path)) if suffix == "npz" else io.loadmat(path)
    assert stored["index_base"] == 0
    for name, tensor in (
        ("channels", H),
        ("beams_two_stage", result.beams["two-stage"]),
        ("digital_somp", result.digital["somp"]),
    ):
        np.testing.assert_array_equal(stored[name], tensor)


def test_intervals_against_scipy():
    random = np.random.default_rng(0)
    base = random.gamma(4, size=800)
    own = 1.1 * base + random.normal(size=800) * 0.3
    low, high = stats.t.interval(0.95, 799, own.mean(), stats.sem(own))
    assert statistics.mean(own) == pytest.approx((own.mean(), (high - low) / 2))
    resampled = stats.bootstrap(
        (own, base), lambda a, b, axis: 100 * (a.mean(axis) / b.mean(axis) - 1), paired=True, rng=random
    )
    value, spread = statistics.gain(own, base)
    assert (value - spread, value + spread) == pytest.approx(resampled.confidence_interval, abs=0.03)
