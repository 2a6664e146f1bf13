"""Times the paper's scheme against a Sionna and SciPy peer: python eval/benchmark.py [SECTION ...] [--device D].

Contenders take turns on the same draws and threads, warmed up, and must agree. Run it on a quiet machine. On the
CPU, it rewrites the tables of the page on speed.
"""

import argparse
import functools
import itertools
from collections.abc import Callable
from typing import Any

import against_release
import coded_link
import contenders
import file_times
import own_step_times
import pages
import polar_times
import standard_times
import stream_times
import torch
import whole_commands
from torch import Tensor

import mmhp
from mmhp.base.devices import choose_device
from mmhp.base.errors import one_of
from mmhp.base.timing import best_times
from mmhp.physics.channel import ArrayModel
from mmhp.physics.randomness import Draws
from mmhp.physics.stages import WMMSE_ROUNDS
from mmhp.report.tables import Table, show

SNR_DB = 14
SIZES = {"users": (4, 8, 16, 32, 64), "antennas": (64, 256, 512, 1024), "subcarriers": (1, 4, 64, 256)}
ON_THE_PAGE = (
    "headline",
    "heavier",
    "estimators",
    "reports",
    "trial",
    "streams",
    "polar",
    "cell",
    "3gpp",
    "release",
    "start-up",
)
_ELEMENTS = 2**25  # of the channels of one comparison


def ours(channel: Tensor, backend: str) -> Tensor:
    return mmhp.evaluate(channel, ["hungarian"], [SNR_DB], backend=backend).sum_rate["hungarian"][0]


def compare(channel: Tensor, everything: bool) -> dict[str, float]:
    """Microseconds for each draw. The peer runs at its best batch size, which its name gives."""
    draws, subcarriers, _, antennas = channel.shape
    s = mmhp.link.snr_factor(SNR_DB, subcarriers)
    codebook = mmhp.Codebook.dft(antennas).matrix.to(channel)
    sizes = [
        size for size in (2**n for n in range(12)) if 2**17 <= size * channel[0].numel() <= 2**23 and size <= draws
    ]
    peers = {size: functools.partial(contenders.peer, channel, codebook, s, size) for size in sizes or [draws]}
    tried = best_times(peers, 2 if everything else 1)
    best = min(tried, key=tried.__getitem__)
    jobs: dict[str, Callable[[], Tensor]] = {f"peer (batches of {best})": peers[best]}
    jobs |= {f"mmhp {backend}": functools.partial(ours, channel, backend) for backend in ("torch", "auto")}
    if everything:
        jobs["NumPy loop"] = functools.partial(contenders.numpy_loop, channel.cpu().numpy(), codebook.cpu().numpy(), s)
    reference = ours(channel.to(torch.complex128), "torch").cpu()
    for name, job in jobs.items():
        # In single precision, a near tie between two beams may fall the other way.
        if ((job().cpu() / reference - 1).abs() > 1e-3).sum() > draws // 200:
            raise SystemExit(f"{name} disagrees with the complex128 result.")
    return {name: 1e6 * seconds / draws for name, seconds in best_times(jobs, 7 if everything else 3).items()}


def headline(device: torch.device) -> Table:
    times = compare(mmhp.GeometricChannel().draw(1024, device=device), everything=True)
    peer = next(iter(times.values()))
    rows = [[name, f"{time:.0f}", f"{peer / time:.2f}×"] for name, time in times.items()]
    return Table("", ["Contender", "µs a draw", "Speed over the peer"], rows)


def heavier(device: torch.device) -> Table:
    """The gradient and WMMSE, each beside a rival."""
    channel = mmhp.GeometricChannel().draw(256, device=device)
    s = mmhp.link.snr_factor(SNR_DB, 16)
    analog = mmhp.evaluate(channel, "hungarian", keep_precoders=True).analog["hungarian"][0].contiguous()
    pairs = list(zip(channel.split(32), analog.split(32), strict=True))

    def gradient(rate: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
        leaves = [(h, f.clone().requires_grad_()) for h, f in pairs]
        return torch.cat([torch.autograd.grad(rate(h, f).sum(), f)[0] for h, f in leaves])

    rivals: dict[str, tuple[Callable[[], Tensor], Callable[[], Tensor]]] = {
        "Gradient, against Sionna under autograd": (
            lambda: gradient(mmhp.sum_rate),
            lambda: gradient(functools.partial(contenders.peer_rate, s=s)),
        ),
        "wmmse, against plain torch": (
            lambda: torch.cat([mmhp.sum_rate(h, f, precoder="wmmse") for h, f in pairs]),
            lambda: torch.cat([contenders.plain_wmmse(h @ f[:, None], s, WMMSE_ROUNDS) for h, f in pairs]),
        ),
    }
    rows = []
    for name, jobs in rivals.items():
        if (jobs[0]() - jobs[1]()).norm() > 2e-3 * jobs[0]().norm():
            raise SystemExit(f"{name}: the two disagree.")
        own, other = (1e6 * seconds / len(channel) for seconds in best_times(dict(enumerate(jobs))).values())
        rows.append([name, f"{own:.0f}", f"{other:.0f}", f"{other / own:.1f}×"])
    return Table("", ["µs a draw", "mmhp", "Rival", "Speed-up"], rows)


def estimators(device: torch.device) -> Table:
    model = mmhp.StandardChannel("umi", speed_kmh=3)
    ages = list(range(5, 45, 5))
    channel = model.draw(240, device=device)
    earlier = model.draw(240, device=device, age_ms=ages)

    def evaluation(scheme: str, **options: Any) -> Callable[[], Any]:
        return functools.partial(mmhp.evaluate, channel, scheme, backend="kernels", **options)

    pairs = {
        ("wiener", "hungarian"): evaluation("hungarian", estimator="wiener", noisy_sweep=True),
        ("omp(soundings=32)", "phase-refined"): evaluation("hungarian", estimator="omp"),
        ("ar", "phase-refined"): evaluation(
            "hungarian", estimator="ar", noisy_sweep=True, history=earlier, ages_ms=ages
        ),
    }
    pairs["learned", "phase-refined"] = evaluation("hungarian", estimator="learned", noisy_sweep=True)
    rows = []
    for (name, rival), job in pairs.items():
        own, other = (1e6 * time / len(channel) for time in best_times({0: job, 1: evaluation(rival)}, 7).values())
        rows.append([f"hungarian with {name}", rival, f"{own:.0f}", f"{own / other:.2f}×"])
    times = best_times({name: evaluation(name) for name in ("learned-refined", "phase-refined")}, 7)
    own, other = (1e6 * time / len(channel) for time in times.values())
    rows.append([*times, f"{own:.0f}", f"{own / other:.2f}×"])
    return Table("", ["On UMi", "Against", "µs a draw", "Ratio of the times"], rows, 2)


def history(device: torch.device) -> Table:
    models = {
        "umi": mmhp.StandardChannel("umi", speed_kmh=3),
        "umi with drift": mmhp.StandardChannel("umi", speed_kmh=3, drift_deg=10),
        "paper": mmhp.GeometricChannel(speed_kmh=3),
    }
    # a new seed each time, as the last rays are kept
    rows = []
    seeds = itertools.count()
    for name, model in models.items():

        def draw(ages_ms: list[float], model: ArrayModel = model) -> None:
            model.at_ages(Draws(32, next(seeds)), ages_ms, torch.complex64, device)

        times = best_times({count: functools.partial(draw, [5.0 * at for at in range(count)]) for count in (1, 9)}, 5)
        rows.append([name, *(f"{1e3 * time / 32:.2f}" for time in times.values()), f"{times[9] / times[1]:.1f}×"])
    return Table("", ["ms a draw", "The present", "With the sweeps", "Ratio"], rows)


def sizes(device: torch.device) -> Table:
    rows = []
    for change in ({key: size} for key, values in SIZES.items() for size in values):
        model = mmhp.GeometricChannel.preset("paper", **change)
        draws = min(2048, _ELEMENTS // (2 * model.users * model.antennas * model.subcarriers))
        peer, plain, fast = compare(model.draw(draws, device=device), everything=False).values()
        shape = [str(size) for size in (model.users, model.antennas, model.subcarriers)]
        rows.append([*shape, f"{peer:.0f}", f"{fast:.0f}", f"{peer / fast:.1f}×", f"{peer / plain:.1f}×"])
    return Table("", ["U", "N", "K", "Peer (µs)", "auto (µs)", "auto over peer", "torch over peer"], rows, left=0)


def main() -> None:
    sections: dict[str, Callable[[torch.device], Table]] = {
        "headline": headline,
        "heavier": heavier,
        "estimators": estimators,
        "reports": lambda _: own_step_times.with_reports(),
        "trial": lambda _: own_step_times.of_the_trial(),
        "streams": lambda _: stream_times.compare(),
        "polar": lambda _: polar_times.compare(),
        "cell": lambda _: coded_link.times(),
        "history": history,
        "release": lambda _: against_release.compare(),
        "files": lambda _: file_times.linear_time(),
        "3gpp": lambda _: standard_times.compare(),
        "sizes": sizes,
        "start-up": lambda _: whole_commands.start_up(),
        "memory": lambda device: whole_commands.memory(str(device)),
        "big-files": lambda _: whole_commands.big_files(),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(sections)}; by default all but big-files")
    parser.add_argument("--device", default="cpu")
    arguments = parser.parse_args()
    try:
        device = choose_device(arguments.device)
        chosen = [one_of("section", name, sections) for name in arguments.sections] or list(sections)[:-1]
    except mmhp.InputError as error:
        parser.error(str(error))
    show(f"Device {device}, {torch.get_num_threads()} threads, torch {torch.__version__}.")
    for name in chosen:
        show(name, found := sections[name](device))
        if name in ON_THE_PAGE and device.type == "cpu":
            pages.write_into("performance", name, found)


if __name__ == "__main__":
    main()
