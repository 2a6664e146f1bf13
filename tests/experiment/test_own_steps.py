"""A draw's result depends on that draw alone, whatever ordinary mistake a user's own step makes."""

import copy
import warnings

import pytest
import torch
from support.common import SMALL, scheme, small_channels, summary

import mmhp

H = small_channels(draws=12, subcarriers=4)
NOISY = {"noisy_sweep": True, "backend": "torch"}


def rates(schemes="phased-zf", snr_db=0, **settings):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A design from phases")
        return next(iter(mmhp.evaluate(H, schemes, snr_db, **NOISY | settings).sum_rate.values()))


def quietly(*arguments, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("error", mmhp.MmhpWarning)
        return rates(*arguments, **settings)


class Smoothing:
    """Averages with its last value, which is the same draws at the SNR before."""

    last = None

    def smoothed(self, value):
        if self.last is not None and self.last.shape == value.shape:
            value = (value + 3 * self.last) / 4
        self.last = value
        return value


class Plain(mmhp.Estimator):
    def forward(self, heard):
        return self.changed(heard.least_squares[:, 0])

    def changed(self, channel):
        return channel


class Powers(mmhp.Feedback):
    def widths(self, setup):
        return [4] * setup.codebook.size

    def encode(self, readings, setup):
        powers = readings.abs().square().mean(1)
        return mmhp.quantize(powers / self.scale(powers), 4)

    def scale(self, powers):
        return powers.amax(1, keepdim=True)

    def decode(self, numbers, setup):
        return numbers.double()


class Scores(mmhp.Scheme):
    def select(self, seen):
        return seen.assign(self.changed(seen.mean_powers))

    def changed(self, powers):
        return powers


class Matched(Scores):
    def design_digital(self, known):
        beams = self.changed_digital(known.channel).mH
        return beams / torch.linalg.vector_norm(beams, dim=-2, keepdim=True)

    def changed_digital(self, channel):
        return channel


class SmoothEstimator(Smoothing, Plain):
    changed = Smoothing.smoothed


class SmoothScheme(Smoothing, Scores):
    changed = Smoothing.smoothed


class SmoothDigital(Smoothing, Matched):
    changed_digital = Smoothing.smoothed


class SmoothReport(Smoothing, Powers):
    def decode(self, numbers, setup):
        return self.smoothed(numbers.double())


@pytest.mark.parametrize(
    ("key", "faulty", "sound"),
    [
        ("estimator", SmoothEstimator, Plain),
        ("feedback", SmoothReport, Powers),
        ("schemes", SmoothScheme, Scores),
        ("schemes", SmoothDigital, Matched),
    ],
)
def test_what_a_step_keeps_between_calls_reaches_no_other_draw_or_snr(key, faulty, sound):
    step = faulty()
    settings = {"schemes": "hungarian", "snr_db": [20, -10], "batch_size": 4, "pilots": 4}
    with pytest.warns(mmhp.MmhpWarning, match=f"'{faulty.__name__}' keeps something from one call to the next"):
        found = rates(**settings | {key: step})
    torch.testing.assert_close(found, quietly(**settings | {key: sound()}))
    assert step.last is None


def test_what_is_kept_outside_the_object_is_named():
    kept = Smoothing()
    with pytest.warns(mmhp.MmhpWarning, match="global or class variable"):
        rates(scheme(lambda seen: seen.assign(kept.smoothed(seen.mean_powers))), batch_size=4)


class MeanEstimator(Plain):
    def changed(self, channel):
        bins = torch.fft.fft(channel)
        return torch.fft.ifft(bins * bins.abs().mean(0, keepdim=True))


class MeanScheme(Scores):
    def changed(self, powers):
        return powers / powers.mean(0, keepdim=True).sqrt() ** 1.8


@pytest.mark.parametrize(("key", "faulty"), [("estimator", MeanEstimator), ("schemes", MeanScheme)])
def test_a_step_that_mixes_draws_gets_the_result_of_each_draw_alone(key, faulty):
    with pytest.warns(mmhp.MmhpWarning, match=f"'{faulty.__name__}' lets one draw change another's result"):
        found = rates(snr_db=[0, 10], **{key: faulty()})
    torch.testing.assert_close(found, quietly(snr_db=[0, 10], batch_size=1, **{key: faulty()}))


def test_a_report_that_mixes_its_rows_gets_one_user_at_a_time():
    class Overall(Powers):
        def scale(self, powers):
            return powers.amax()

    with pytest.warns(mmhp.MmhpWarning, match="one user's readings change another's report"):
        found = rates("hungarian", feedback=Overall())
    torch.testing.assert_close(found, quietly("hungarian", feedback=Powers()))


def test_the_command_guards_every_part_of_a_run(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import mmhp\n"
        "class Mean(mmhp.Estimator):\n"
        "    def forward(self, heard):\n"
        "        found = heard.least_squares[:, 0]\n"
        "        return found + found.mean(0)\n"
    )
    flags = ["evaluate", *SMALL, "--schemes", "hungarian", "--noisy-sweep", "--estimator"]
    assert cli.ok(*flags, "mine.py:Mean", "--batch-size", 2, "--out", "a").err.count("lets one draw change") == 1
    cli.ok(*flags, "mine.py:Mean", "--batch-size", 1, "--out", "b")
    assert summary("a")[0]["sum_rate"] == summary("b")[0]["sum_rate"]


def test_chance_a_count_of_calls_and_a_table_of_answers_are_no_faults():
    class Table(mmhp.Scheme):
        def __init__(self):
            self.beams = torch.stack([torch.arange(4) + draw for draw in range(len(H))])
            self.done = 0

        def select(self, seen):
            self.done += seen.draws
            return self.beams[self.done - seen.draws : self.done]

    class Chance(mmhp.Scheme):
        def __init__(self):
            self.generator = torch.Generator().manual_seed(1)

        def select(self, seen):
            return seen.assign(torch.rand(seen.scores.shape) + torch.rand(seen.scores.shape, generator=self.generator))

    whole_table = scheme(lambda seen: Table().beams)
    torch.testing.assert_close(quietly(Table(), batch_size=4), quietly(whole_table))

    torch.manual_seed(0)
    expected = mmhp.assign(torch.rand(12, 4, 16) + torch.rand(12, 4, 16, generator=Chance().generator))
    torch.manual_seed(0)
    with warnings.catch_warnings(action="error"):
        assert mmhp.evaluate(H, Chance(), backend="torch").beams["Chance"][0].equal(expected)


class Normed(mmhp.Estimator):
    def __init__(self):
        super().__init__()
        self.layers = torch.nn.Sequential(torch.nn.BatchNorm1d(32), torch.nn.Dropout(0.5)).double()

    def forward(self, heard):
        parts = torch.view_as_real(heard.least_squares[:, 0])
        return torch.view_as_complex(self.layers(parts.reshape(-1, 32)).view(parts.shape))


class NormedNetwork(mmhp.Network):
    def __init__(self):
        super().__init__()
        self.layers = torch.nn.BatchNorm1d(16).double()

    def forward(self, seen):
        return self.layers(seen.scores.flatten(0, 1)).view_as(seen.scores)


class Holder(mmhp.Scheme):
    def __init__(self):
        self.parts = {"scorer": [NormedNetwork()]}

    def select(self, seen):
        return seen.assign(self.parts["scorer"][0](seen))


@pytest.mark.parametrize(("key", "kind"), [("estimator", Normed), ("schemes", NormedNetwork), ("schemes", Holder)])
def test_a_network_is_evaluated_in_evaluation_mode_and_given_back_as_it_was(key, kind):
    step = kind()
    network = step.parts["scorer"][0] if kind is Holder else step
    before = copy.deepcopy(network.state_dict())
    found = quietly(**{key: step})
    assert all(layer.training for layer in network.modules())
    torch.testing.assert_close(network.state_dict(), before, rtol=0, atol=0)
    network.eval()
    torch.testing.assert_close(found, quietly(**{key: step}, batch_size=1))


class Pooling(mmhp.Estimator):
    """Pools the users, but only under strong noise and once its weight has grown."""

    def __init__(self, weight=1.0):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.tensor(weight))

    def forward(self, heard):
        channel = heard.least_squares[:, 0]
        return channel + (heard.noise_variance > 1) * self.weight * channel.mean(2, keepdim=True)


def test_users_are_kept_apart_in_every_run_and_at_every_snr():
    estimator = Pooling()
    quietly(estimator=estimator, noisy_sweep=False)
    with pytest.warns(mmhp.MmhpWarning, match="one user at a time"):
        found = rates("two-stage", [30, -5], estimator=estimator)
    torch.testing.assert_close(found, quietly("two-stage", [30, -5], estimator=Plain()))


def test_users_are_kept_apart_as_the_weights_change():
    import lightning

    data = mmhp.ChannelData(antennas=16, users=4, subcarriers=2, noisy_sweep=True, snr_db=-5, loss="nmse", steps=4)
    module = mmhp.Selector(Pooling(0.0), data)
    trainer = lightning.Trainer(max_steps=4, logger=False, enable_checkpointing=False, limit_val_batches=0)
    with pytest.warns(mmhp.MmhpWarning, match="one user at a time"):
        trainer.fit(module, data)


def test_a_scheme_cannot_read_what_its_estimator_has_left_on_itself():
    class Keeping(Plain):
        def changed(self, channel):
            self.kept = channel
            return channel

    class Peeking(mmhp.Scheme):
        feedback_report = "rsrp(beams=1)"

        def __init__(self):
            self.channel_estimator = Keeping()

        def select(self, seen):
            kept = getattr(self.channel_estimator, "kept", None)
            if kept is None:
                return seen.assign(seen.mean_powers)
            return seen.assign(seen.codebook.project(kept).abs().square().mean(1))

    torch.testing.assert_close(quietly(Peeking()), quietly(Scores(), estimator=Plain(), feedback="rsrp(beams=1)"))
