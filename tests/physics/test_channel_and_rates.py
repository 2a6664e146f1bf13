"""The channel, codebooks, precoders and rates."""

import numpy as np
import pytest
import torch
from scipy import stats
from support import literal
from support.common import small_channels

import mmhp
from mmhp import link
from mmhp.physics.channel import raised_cosine


@pytest.mark.parametrize("roll_off", [0, 0.25, 0.8, 1])
def test_channel_equals_its_equation(roll_off):
    losses = (0.25, 1.0, 4.0)
    model = mmhp.GeometricChannel(
        antennas=7, users=3, subcarriers=5, paths=2, taps=6, path_loss=losses, roll_off=roll_off
    )
    paths = [part[1].numpy() for part in model.draw_paths(2, seed=3)]
    expected = literal.channel(*paths, 7, 5, 6, losses, roll_off)
    np.testing.assert_allclose(model.draw(2, seed=3, dtype=torch.complex128)[1], expected, atol=1e-12)


def test_pulse_is_smooth_at_its_singularity():
    time = torch.tensor([0.625, -0.625, 0.0], dtype=torch.float64, requires_grad=True)
    np.testing.assert_allclose(raised_cosine(time, 0.8).detach(), [literal.pulse(t, 0.8) for t in time.tolist()])
    assert torch.autograd.gradcheck(lambda t: raised_cosine(t, 0.8), time)


@pytest.mark.parametrize("preset", ["paper", "paper-figures"])
def test_path_statistics(preset):
    gain, delay, angle = (part.flatten(0, 1).numpy() for part in mmhp.GeometricChannel.preset(preset).draw_paths(500))
    flat = angle / (np.pi / 2) if preset == "paper" else np.sin(angle)
    assert stats.kstest(flat.ravel(), stats.uniform(-1, 2).cdf).pvalue > 1e-3
    assert stats.kstest(delay.ravel(), stats.uniform(0, 3).cdf).pvalue > 1e-3
    assert stats.kstest((np.abs(gain) ** 2 / [1, 0.1, 0.1, 0.1]).ravel(), stats.expon.cdf).pvalue > 1e-3


def test_a_draw_depends_on_seed_stream_and_number_alone():
    model = mmhp.GeometricChannel()
    whole = model.draw(40, seed=5)
    assert torch.equal(
        whole, torch.cat([model.draw(count, seed=5, start=at) for at, count in ((0, 1), (1, 22), (23, 17))])
    )
    others = [
        model.draw(40, seed=6),
        model.draw(40, seed=5, stream="training"),
        model.draw(40, seed=5, stream="validation"),
    ]
    assert len(torch.cat([whole, *others])[:, 0, 0, 0].abs().unique()) == 160


@pytest.mark.parametrize("oversampling", [1, 3])
def test_dft_codebook(oversampling):
    book = mmhp.Codebook.dft(12, oversampling)
    h = small_channels(antennas=12)
    np.testing.assert_allclose(book.matrix, literal.codebook(12, oversampling), atol=1e-13)
    np.testing.assert_allclose(book.project(h), h @ book.matrix, atol=1e-12)


@pytest.mark.parametrize("order", ["vertical-first", "horizontal-first"])
def test_planar_codebook_holds_the_arrays_steering_vectors(order):
    panel = np.outer(literal.codebook(2)[:, 1], literal.codebook(4)[:, 3])  # [row, column]
    h = torch.from_numpy(panel.ravel("F" if order == "vertical-first" else "C").conj())
    book = mmhp.Codebook.dft((2, 4), order=order)
    assert book.project(h).abs().max() == pytest.approx(1)
    np.testing.assert_allclose(book.project(h), h @ book.matrix, atol=1e-12)


def test_mmse_precoder_equals_sionnas():
    with torch.random.fork_rng():
        from sionna.phy.mimo import rzf_precoding_matrix
    h = small_channels()
    torch.testing.assert_close(link.mmse_precoder(h, 2.5), rzf_precoding_matrix(h, alpha=1 / 2.5, precision="double"))


@pytest.mark.parametrize("precoder", ["mmse", "zf"])
@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_sum_rate_of_any_analog_precoder(precoder, backend):
    h = small_channels()
    analog = torch.randn(6, 16, 5, dtype=h.dtype, generator=torch.Generator().manual_seed(0))
    expected = [literal.rates(one.numpy(), f.numpy(), 9, precoder).sum() for one, f in zip(h, analog, strict=True)]
    np.testing.assert_allclose(mmhp.sum_rate(h, analog, 9, precoder=precoder, backend=backend), expected, rtol=1e-10)
    assert mmhp.sum_rate(h[2], analog[2], 9, precoder=precoder, backend=backend) == pytest.approx(expected[2])


@pytest.mark.parametrize("options", [{}, {"precoder": "zf"}, {"pilots": 2}, {"codebook": mmhp.Codebook.dft(16, 2)}])
def test_power_constraint_holds_and_precoders_give_the_rates(options):
    h = small_channels(draws=12, users=6)
    result = mmhp.evaluate(
        h, "hungarian,two-stage,somp,fully-digital,phase-refined(steps=2)", 14, keep_precoders=True, **options
    )
    assert any(len(set(beams.tolist())) < 6 for beams in result.beams["two-stage"][0])
    for name, digital in result.digital.items():
        full = digital[0] if name == "fully-digital" else result.analog[name][0, :, None] @ digital[0]
        powers = full.abs().square().sum(-2)
        np.testing.assert_allclose(powers.mean(-1) if name == "somp" else powers, 1, rtol=1e-9)
        expected = [literal.rates_of(one.numpy(), f.numpy(), 14) for one, f in zip(h, full, strict=True)]
        np.testing.assert_allclose(result.user_rate[name][0], expected, rtol=1e-7, atol=1e-10)


def test_pilot_noise_costs_rate_and_fades_with_more_pilots():
    h = small_channels(draws=100)
    means = [
        float(mmhp.evaluate(h, "hungarian", 5, pilots=n).sum_rate["hungarian"].mean()) for n in (1, 16, 10**8, None)
    ]
    assert means[0] < means[1] < means[3] == pytest.approx(means[2], rel=1e-4)


@pytest.mark.parametrize("precoder", ["mmse", "zf"])
def test_gradients_in_channel_and_analog(precoder):
    h = small_channels(2, 4, 2, 2).requires_grad_()
    analog = torch.randn(2, 4, 3, dtype=h.dtype, generator=torch.Generator().manual_seed(1)).requires_grad_()
    assert torch.autograd.gradcheck(lambda h, f: mmhp.sum_rate(h, f, 10, precoder=precoder), (h, analog))


@pytest.mark.parametrize("scheme", ["hungarian", "two-stage", "somp", "fully-digital"])
def test_gradients_in_path_parameters(scheme):
    model = mmhp.GeometricChannel(antennas=6, users=2, subcarriers=2, paths=2)
    paths = [part.clone().requires_grad_() for part in model.draw_paths(1, seed=2)]
    assert torch.autograd.gradcheck(lambda *p: mmhp.evaluate(model.from_paths(*p), scheme).sum_rate[scheme], paths)
