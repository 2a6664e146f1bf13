"""The one chain from a channel to a rate: what each step may know, and how steps describe themselves."""

import gc
import threading
from dataclasses import dataclass

import pytest
import torch
from support.common import ROOT, finish, scheme, small_channels, start
from support.conditions import several
from support.reports import own, those_that_take

import mmhp
from mmhp.engine import chain
from mmhp.engine.batch import Batch
from mmhp.engine.sensing.age import Age
from mmhp.engine.snapshots import PRESENT, Snapshots
from mmhp.engine.step import Mark, Step
from mmhp.engine.wiring import Link, Wiring
from mmhp.physics.randomness import Draws

pytestmark = pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
H = small_channels()
BOOK = mmhp.Codebook.dft(16)


def test_evaluation_training_and_observe_all_take_the_chain(monkeypatch, tmp_path):
    calls = []
    run = chain.run
    monkeypatch.setattr(chain, "run", lambda link, *given: calls.append(link.designs) or run(link, *given))
    mmhp.evaluate(H, "hungarian"), mmhp.observe(H)
    assert calls == [True, False]
    data = mmhp.ChannelData(antennas=16, users=4, subcarriers=2)
    module = mmhp.Selector(mmhp.learning.sweep_network.SweepNetwork(), data)
    module._loss(data.training[0], "rate")
    assert len(calls) == 4


@pytest.mark.parametrize("declared", [{}, {"feedback_report": "type2(beams=2)"}, {"digital_stage": "zf"}])
def test_observe_hands_out_what_evaluate_does(declared):
    h = several(2, 2, 0)
    old = several(2, 2, 1)
    handed = []
    spy = scheme(lambda seen: handed.append(seen) or seen.assign(seen.scores), observes="channel", **declared)
    options = {"observed": old, "combiner": "eigen", "noisy_sweep": True, "seed": 4}
    mmhp.evaluate(h, spy, 5, **options)
    seen = mmhp.observe(h, spy, 5, stream="evaluation", **options)
    assert torch.equal(seen.channel, handed[0].channel) and seen.precoder == handed[0].precoder
    assert not torch.allclose(seen.channel, mmhp.observe(old, "channel", combiner="eigen").channel)


def test_each_of_several_sweeps_has_its_own_noise():
    setup = mmhp.Setup(3, 4, 16, 4, BOOK, noisy_sweep=True)
    h = small_channels(200)
    link = Wiring().link(mmhp.Scheme(), setup)
    batch = Batch(Snapshots({PRESENT: h, "earlier": h}), setup, Draws(200))
    combined = batch.start(2.0).then(link.combiner)
    newest, earlier = combined.then(Age((PRESENT, "earlier"))).then(link.sweep).value
    [alone] = combined.then(link.age).then(link.sweep).value
    assert torch.equal(newest.beamspace, alone.beamspace)
    assert (newest.beamspace - earlier.beamspace).abs().square().mean() == pytest.approx(2 / 2.0, rel=0.03)


def test_an_observation_holds_neither_the_batch_nor_the_true_channel():
    found = {}
    queue = [mmhp.observe(H, "channel", noisy_sweep=True)]
    while queue:
        item = queue.pop()
        if id(item) not in found and not isinstance(item, type) and not callable(getattr(item, "__get__", None)):
            found[id(item)] = item
            queue += gc.get_referents(item)
    tensors = [item for item in found.values() if isinstance(item, torch.Tensor) and item.shape == H.shape]
    assert len(tensors) == 1 and not torch.allclose(tensors[0], BOOK.project(H))
    assert not any(isinstance(item, Batch) for item in found.values())


def test_a_new_step_brings_its_own_label_cost_and_mark(monkeypatch):
    @dataclass(frozen=True)
    class Halved(Step):
        limit = "half the gain"

        def columns(self, costs):
            return {"feedback": "halved"}

        def beams(self, setup, costs):
            return 5

        def bypassed(self, setup):
            return Mark("all of the gain")

    monkeypatch.setattr(Link, "sensing", property(lambda link: (link.combiner, link.age, link.sweep, Halved())))
    rows = mmhp.evaluate(H, ["hungarian", "somp", "fully-digital"]).summary()
    assert [(row.feedback, row.transmissions) for row in rows] == [("halved", 21), ("halved", None), ("", None)]
    assert [row.advantage[:18] for row in rows] == ["", "only half the gain", "all of the gain"]


class Skipping(mmhp.Feedback):
    """One bit, and the readings themselves wherever ``keep`` can leave them."""

    has_phases = True
    shared = {}  # noqa: RUF012

    def __init__(self, keep, fetch):
        self.keep = keep
        self.fetch = fetch
        self.lock = threading.Lock()
        self.layer = torch.nn.Linear(1, 1)
        self.notes = [torch.zeros(24, 3, 16, dtype=H.dtype)]
        self.layer.skip = self.notes[0] * self.layer.weight  # as a training leaves it, with a history
        self.layer.register_buffer("scale", self.notes[0].clone())
        self.shared["readings"] = self.notes[0].clone()

    def widths(self, setup):
        return [1]

    def encode(self, readings, setup):
        self.keep(self, readings)
        return torch.zeros(len(readings), 1, dtype=torch.long)

    def decode(self, numbers, setup):
        return self.fetch(self)


@pytest.mark.parametrize(
    ("keep", "fetch"),
    [
        (lambda self, x: setattr(self.layer, "skip", x), lambda self: self.layer.skip),
        (lambda self, x: self.layer.scale.copy_(x), lambda self: self.layer.scale),
        (lambda self, x: self.notes.append(x), lambda self: self.notes[-1]),
        (lambda self, x: self.shared.update(readings=x), lambda self: self.shared["readings"]),
    ],
    ids=["sub-module", "buffer", "list", "class"],
)
def test_decode_has_the_numbers_and_the_weights_and_nothing_else(keep, fetch):
    report = Skipping(keep, fetch)
    for _ in range(2):  # nor what an earlier call left
        assert not mmhp.observe(H, "channel", feedback=report).beamspace.any()


def test_encode_and_decode_both_have_the_weights():
    layer = torch.nn.Linear(16, 16, bias=False, dtype=torch.float64)
    report = own(
        encode=lambda self, readings, setup: self.layer(readings.abs().sum(1)).argmax(1, keepdim=True),
        decode=lambda self, numbers, setup: self.layer.weight.abs()[numbers[:, 0]],
    )
    report.layer = layer
    expected = layer.weight.abs()[layer(BOOK.project(H).abs().sum(1)).argmax(-1)]
    torch.testing.assert_close(mmhp.observe(H, feedback=report).mean_powers, expected)


@pytest.mark.parametrize("options", [{}, {"feedback": "rsrp"}])
@pytest.mark.parametrize("differentiable", [False, True])
def test_in_an_evaluation_readings_have_no_gradient_by_their_beams(options, differentiable):
    slopes = []

    def select(seen):
        with torch.enable_grad():
            beams = BOOK.matrix[:, :1].clone().requires_grad_()
            readings = seen.measure(beams).sum() + 0 * beams.real.sum()
            slopes.append(torch.autograd.grad(readings, beams)[0])
        slopes.append(torch.func.jvp(seen.measure, (beams.detach(),), (beams.detach(),))[1])
        return torch.arange(4).expand(seen.draws, -1)

    mmhp.evaluate(H.clone().requires_grad_(differentiable), scheme(select, observes="probes"), **options)
    select(mmhp.observe(H, "probes", **options))
    *in_evaluation, in_training, forward_in_training = (bool(slope.any()) for slope in slopes)
    assert set(in_evaluation) == {False} and in_training and forward_in_training


def test_nor_has_the_pilots_estimate():
    class Mine(mmhp.Scheme):
        hardware = "off-codebook"

        def select(self, seen):
            return mmhp.Selection(analog=BOOK.matrix[:, :4].repeat(seen.draws, 1, 1).requires_grad_())

        def design_digital(self, known):
            assert not known.channel.requires_grad
            return mmhp.link.mmse_precoder(known.channel, known.s)

    assert mmhp.evaluate(H, Mine(), pilots=1).sum_rate["Mine"].gt(0).all()


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize("report", ["rsrp(beams=1)", "type2(beams=1)", "type2(beams=2)"])
def test_no_back_end_decides_a_tie_that_a_report_makes(report, dtype):
    h = mmhp.GeometricChannel(16, 4, 1).draw(40, dtype=dtype)
    names = those_that_take(report)
    if report.startswith("type2"):
        names = [*names, "somp(precoder=mmse)", "interference-aware(rule=rate)"]
    fast, plain = (
        mmhp.evaluate(h, names, feedback=report, backend=name, carrier_hz=28e9, bandwidth_hz=1e9)
        for name in ("kernels", "torch")
    )
    torch.testing.assert_close(fast.beams, plain.beams)
    for name, rates in fast.sum_rate.items():
        if name.startswith("phase-refined"):  # Adam takes a full step along a gradient that is only rounding.
            torch.testing.assert_close(rates.mean(), plain.sum_rate[name].mean(), rtol=5e-3, atol=0)
        else:
            torch.testing.assert_close(rates, plain.sum_rate[name], rtol=1e-3, atol=0)


@pytest.mark.parametrize("name", ["observed", "pilot_channel"])
def test_a_purely_real_channel_of_any_kind_is_doubted(name):
    with pytest.warns(mmhp.MmhpWarning, match=f"{name} is purely real"):
        mmhp.evaluate(H, "hungarian", **{name: H.real})


@pytest.mark.parametrize("preset", ["paper", "umi", "cdl-c"])
def test_draws_and_rates_do_not_depend_on_autocast(preset):
    sizes = {"antennas": 128, "users": 4, "subcarriers": 2}
    model = mmhp.GeometricChannel(**sizes) if preset == "paper" else mmhp.StandardChannel(preset, **sizes)
    names = ["hungarian", "interpolated", "learned", "learned-steering", "probe-steering", "learned-probe", "capacity"]

    def everything():
        mmhp.physics.rays.rays.cache_clear()
        h = model.draw(2, seed=77)
        analog = mmhp.Codebook.dft(128).matrix[:, :4].to(h.dtype)
        seen = mmhp.observe(h, "channel", noisy_sweep=True, backend="torch")
        rates = [mmhp.sum_rate(h, analog), seen.sum_rate(analog.expand(2, -1, -1)), mmhp.link.sum_capacity(h, 1.0, 4)]
        rates += [mmhp.link.sum_rate(h, analog, 1.0, stage) for stage in mmhp.physics.stages.STAGES]
        return h, rates, mmhp.evaluate(h, names, backend="torch").sum_rate

    with torch.autocast("cpu", torch.bfloat16):
        found = everything()
        assert torch.is_autocast_enabled("cpu")
    torch.testing.assert_close(found, everything(), rtol=0, atol=0)


def test_convolutions_have_no_tf32_while_rates_are_made():
    cudnn = torch.backends.cudnn
    states = []
    spy = scheme(lambda seen: states.append((cudnn.conv.fp32_precision, cudnn.allow_tf32)) or seen.assign(seen.scores))
    mmhp.evaluate(H, spy)
    assert set(states) == {("ieee", False)} and (cudnn.conv.fp32_precision, cudnn.allow_tf32) == ("tf32", True)


def test_sionna_is_imported_before_a_worker_is_forked():
    code = """
import sys, types, mmhp
data = mmhp.ChannelData(preset="umi", antennas=16, users=2, workers=1)
data.trainer = types.SimpleNamespace()
assert "sionna.phy" not in sys.modules
data.train_dataloader()
print("sionna.phy" in sys.modules)
"""
    assert finish(start("-c", code, cwd=ROOT)).split() == ["True"]


def test_an_evaluation_writes_nothing_to_a_user_s_objects():
    class Plain(mmhp.Estimator):
        def forward(self, heard):
            return heard.least_squares[:, 0]

    estimator = Plain()
    mine = scheme(lambda seen: seen.assign(seen.scores), observes="Sweep", feedback_report="rsrp")
    mine.channel_estimator = estimator
    before = [dict(vars(mine)), dict(vars(estimator))]
    [row] = mmhp.evaluate(H, mine, noisy_sweep=True).summary()
    assert (row.observes, row.feedback, row.estimator) == ("sweep", "rsrp(beams=4)", "Plain")
    assert [vars(mine), vars(estimator)] == before


def test_the_files_of_the_former_folder_link_still_import():
    from mmhp.physics.rate import snr_factor

    assert snr_factor is mmhp.link.snr_factor is mmhp.link.rate.snr_factor
