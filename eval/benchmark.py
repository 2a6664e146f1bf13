"""Times the paper's scheme against a Sionna and SciPy peer: python eval/benchmark.py [SECTION ...] [--device D].

Contenders take turns on the same draws and threads, warmed up, and must agree. Run it on a quiet machine.
"""

import argparse
import functools
from collections.abc import Callable
from typing import Any

import contenders
import torch
import whole_commands
from torch import Tensor

import mmhp
from mmhp.base.devices import choose_device
from mmhp.base.errors import one_of
from mmhp.experiment.timing import best_times
from mmhp.kernels import dispatch
from mmhp.report.tables import show, table

SNR_DB = 14
SIZES = {"users": (4, 8, 16, 32, 64), "antennas": (64, 256, 512, 1024), "subcarriers": (1, 4, 64, 256)}
_ELEMENTS = 2**25  # of the channels of one comparison


def ours(channel: Tensor, backend: str) -> Tensor:
    return mmhp.evaluate(channel, ["hungarian"], [SNR_DB], backend=backend).sum_rate["hungarian"][0]


def with_gradient(channel: Tensor) -> Tensor:
    """Forward and backward through selection and rate, in batches as training would take them."""
    rates = []
    for batch in channel.split(32):
        rates.append(ours(batch.detach().requires_grad_(), "torch"))
        rates[-1].sum().backward()
    return torch.cat(rates).detach()


def compare(channel: Tensor, everything: bool) -> dict[str, float]:
    """Microseconds for each draw. The peer runs at its best batch size, which its name gives."""
    draws, subcarriers, _, antennas = channel.shape
    s, codebook = mmhp.link.snr_factor(SNR_DB, subcarriers), mmhp.Codebook.dft(antennas).matrix.to(channel)
    sizes = [
        size for size in (2**n for n in range(12)) if 2**17 <= size * channel[0].numel() <= 2**23 and size <= draws
    ]
    peers = {size: functools.partial(contenders.peer, channel, codebook, s, size) for size in sizes or [draws]}
    tried = best_times(peers, 2 if everything else 1)
    best = min(tried, key=tried.__getitem__)
    jobs: dict[str, Callable[[], Tensor]] = {f"peer (batches of {best})": peers[best]}
    jobs |= {f"mmhp {backend}": functools.partial(ours, channel, backend) for backend in ("torch", "auto")}
    if everything:
        jobs["mmhp torch, forward and backward"] = functools.partial(with_gradient, channel)
        jobs["NumPy loop"] = functools.partial(contenders.numpy_loop, channel.cpu().numpy(), codebook.cpu().numpy(), s)
    reference = ours(channel.to(torch.complex128), "torch").cpu()
    for name, job in jobs.items():
        # In single precision, a near tie between two beams may fall the other way.
        if ((job().cpu() / reference - 1).abs() > 1e-3).sum() > draws // 200:
            raise SystemExit(f"{name} disagrees with the complex128 result.")
    return {name: 1e6 * seconds / draws for name, seconds in best_times(jobs, 7 if everything else 3).items()}


def headline(device: torch.device) -> None:
    times = compare(mmhp.GeometricChannel().draw(1024, device=device), everything=True)
    peer = next(iter(times.values()))
    rows = [[name, f"{time:.0f}", f"{peer / time:.2f}×"] for name, time in times.items()]
    show(table("N = 128, U = K = 16, 14 dB, complex64", ["Contender", "µs a draw", "Speed over the peer"], rows))


def stages(device: torch.device) -> None:
    draws = 32 if device.type == "cpu" else 1024
    model, codebook, s = mmhp.GeometricChannel(), mmhp.Codebook.dft(128), mmhp.link.snr_factor(SNR_DB, 16)
    channel = model.draw(draws, device=device)
    beamspace = codebook.project(channel)
    scores = mmhp.link.interference_free_scores(beamspace, s)
    beams = mmhp.assign(scores, 4)[:, None]
    steps: dict[str, Callable[[str], Any]] = {
        "beamspace": lambda backend: dispatch.beamspace(channel, codebook, None, backend),
        "scores": lambda backend: dispatch.scores(beamspace, s, backend),
        "assignment": lambda backend: mmhp.assign(scores, 4, backend=backend),
        "precoder and rate": lambda backend: dispatch.rates(beamspace, beams, None, [s], "mmse", backend),
        "generation (not in the comparison)": lambda backend: model.draw(draws, device=device),
    }
    times = best_times(
        {(name, b): functools.partial(step, b) for name, step in steps.items() for b in dispatch.BACKENDS}, 30
    )
    rows = [[name, *(f"{1e6 * times[name, b] / draws:.0f}" for b in dispatch.BACKENDS)] for name in steps]
    show(table(f"µs a draw by stage, in batches of {draws}", ["Stage", *dispatch.BACKENDS], rows))


def sizes(device: torch.device) -> None:
    rows = []
    for change in ({key: size} for key, values in SIZES.items() for size in values):
        model = mmhp.GeometricChannel.preset("paper", **change)
        draws = min(2048, _ELEMENTS // (2 * model.users * model.antennas * model.subcarriers))
        peer, plain, fast = compare(model.draw(draws, device=device), everything=False).values()
        shape = [str(size) for size in (model.users, model.antennas, model.subcarriers)]
        rows.append([*shape, f"{peer:.0f}", f"{fast:.0f}", f"{peer / fast:.1f}×", f"{peer / plain:.1f}×"])
    show(
        table(
            "Other sizes", ["U", "N", "K", "Peer (µs)", "auto (µs)", "auto over peer", "torch over peer"], rows, left=0
        )
    )


def main() -> None:
    sections: dict[str, Callable[[torch.device], None]] = {
        "headline": headline,
        "stages": stages,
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
        sections[name](device)


if __name__ == "__main__":
    main()
