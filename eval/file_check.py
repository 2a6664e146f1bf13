"""How often the check of a channel file cries wolf, how often it finds a wrong reading, and how long it takes."""

import itertools
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from study import Study

import mmhp
from mmhp.base.progress import progress_bar
from mmhp.conditions.sources import PRESETS
from mmhp.leaderboard.cases import munich_file
from mmhp.report.channel_file import draw_channel_file
from mmhp.report.tables import Table

AXES = "draw,subcarrier,user,antenna"
# Draws, subcarriers and users, from a file of a few channels to one of many.
SIZES = [(1, 1, 8), (2, 4, 4), (4, 16, 6), (12, 8, 8)]
LINES: list[dict[str, Any]] = [{"antennas": count} for count in (8, 16, 64, 128)]
PANELS: list[dict[str, Any]] = [{"array": array} for array in ((2, 4), (4, 4), (4, 8), (8, 16))]
PANEL = {"array": (4, 8), "element_order": "vertical-first"}
FIRST_SEED = 1000  # The check's limits were chosen on smaller seeds.
Made = tuple[np.ndarray, dict[str, Any]]  # an array, and the options with which it is read


def model_of(preset: str, **options: Any) -> Any:
    if preset in ("paper", "paper-figures", "rayleigh", "clustered"):
        return mmhp.GeometricChannel.preset(preset, **options)
    return mmhp.StandardChannel(preset, **options)


def doubts(values: np.ndarray, options: dict[str, Any]) -> list[str]:
    """The warnings on reading ``values``. Users are levelled, so that there is none on their gains."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        mmhp.load_channels(values, **{"axes": AXES, "normalize": "user", "array": "line"} | options)
    return [str(one.message) for one in caught if issubclass(one.category, mmhp.MmhpWarning)]


def generated(presets: list[str], arrays: list[dict[str, Any]], seeds: int, **more: Any) -> Iterator[Made]:
    """Right files of each size. The seeds take turns with the ``arrays``."""
    for preset, (draws, subcarriers, users), seed in itertools.product(presets, SIZES, range(seeds)):
        array = arrays[seed % len(arrays)]
        size = {"array": None} | array if preset == "clustered" else array
        model = model_of(preset, users=users, subcarriers=subcarriers, **size, **more)
        options = {"array": array["array"], "element_order": "vertical-first"} if "array" in array else {}
        values = model.draw(draws, FIRST_SEED + seed).numpy()
        yield values[:, :, :, 0] if values.ndim == 5 else values, options | {"polarizations": model.polarizations}


def munich(seeds: int) -> Iterator[Made]:
    """Right files of some of the ray-traced positions, antennas and subcarriers."""
    whole = np.load(munich_file())[:, 0, 0, :, 0]
    for seed, users, antennas in itertools.product(range(seeds), (8, 30, 80), (16, 128)):
        picked = np.random.default_rng(FIRST_SEED + seed).permutation(len(whole))[:users]
        yield whole[picked, :antennas], {"axes": "user,antenna,subcarrier"}


def false_alarms(study: Study) -> Table:
    seeds = study.draws
    geometric = ["paper", "paper-figures", "clustered"]
    standard = [name for name in PRESETS if name not in (*geometric, "rayleigh")]
    near = {"near_field": True, "distance_m": (5.0, 20.0)}
    families = {
        "Rayleigh": generated(["rayleigh"], LINES + PANELS, 4 * seeds),
        "The geometric presets, on a line": generated(geometric, LINES, seeds),
        "The geometric presets, on a planar array": generated(geometric, PANELS, seeds),
        "The near field": generated(["paper"], [{"antennas": 128}, {"antennas": 256}], seeds, **near),
        "The 3GPP presets, on a line": generated(standard, LINES, seeds // 4),
        "The 3GPP presets, on a planar array": generated(standard, PANELS, seeds // 4),
        "The 3GPP presets, with two polarisations": generated(standard, PANELS + LINES, seeds // 4, polarizations=2),
        "Parts of the Munich example": munich(seeds),
    }
    lines = []
    with progress_bar() as update:
        for done, (name, files) in enumerate(families.items()):
            found = [doubts(*made) for made in files]
            lines.append([name, f"{len(found):,}", str(sum(map(bool, found)))])
            update("Right files", done + 1, len(families))
    return Table("", ["Right files", "Tried", "Warned of"], lines)


def rearranged(values: np.ndarray, *sizes: int) -> np.ndarray:
    """``values`` with the antennas, which run through those two ``sizes``, numbered the other way."""
    return values.reshape(*values.shape[:3], *sizes).swapaxes(3, 4).reshape(values.shape)


# By its name, a mistake: the model's options, what is stored, and the options with which that is read wrongly.
MISTAKES: dict[str, tuple[dict[str, Any], Callable[[np.ndarray], np.ndarray], dict[str, Any]]] = {
    "Real and imaginary parts in two halves": ({}, lambda h: np.concatenate([h.real, h.imag], -1), {}),
    "Halves taken for parts in turn": (
        {},
        lambda h: np.concatenate([h.real, h.imag], -1),
        {"axes": "draw,subcarrier,user,(antenna complex)"},
    ),
    "Magnitude and phase taken for parts": (
        {},
        lambda h: np.stack([abs(h), np.angle(h)], -1),
        {"axes": f"{AXES},complex"},
    ),
    "Users and antennas swapped": ({"users": 16, "antennas": 16}, lambda h: h.swapaxes(2, 3), {}),
    "Users and subcarriers swapped": ({}, lambda h: h.swapaxes(1, 2), {}),
    "Antennas and subcarriers swapped": ({}, lambda h: h.swapaxes(1, 3), {}),
    "Rows and columns swapped": (PANEL, lambda h: rearranged(h, 8, 4), PANEL),
    "A planar array taken for a line": (PANEL, lambda h: h, {}),
    "Two polarisations in turn": (
        PANEL | {"polarizations": 2},
        lambda h: rearranged(h, 2, 32),
        PANEL | {"polarizations": 2},
    ),
}


def found_mistakes(study: Study) -> Table:
    lines = []
    for name, (of_the_model, stored, options) in MISTAKES.items():
        shares = []
        for preset in ("paper", "umi"):
            if preset == "paper" and "polarizations" in of_the_model:
                shares.append("")
                continue
            model = model_of(preset, **{"antennas": 32, "users": 8, "subcarriers": 16} | of_the_model)
            draws = np.split(model.draw(8 * study.draws, FIRST_SEED).numpy(), study.draws)
            found = [any("may be misread" in doubt for doubt in doubts(stored(some), options)) for some in draws]
            shares.append(f"{100 * np.mean(found):.0f}%")
        lines.append([name, *shares])
    return Table("", ["Mistake", "Found in `paper`", "Found in `umi`"], lines)


def longest_time() -> str:
    seconds = []
    arrays: list[dict[str, Any]] = [{"antennas": 128}, {"antennas": 1024}, {"array": (8, 16)}, {"array": (32, 32)}]
    for array in arrays:
        values = model_of("paper", **array).draw(20).numpy()
        options = {"array": array.get("array", "line"), "element_order": "vertical-first"}
        channels = mmhp.load_channels(values, axes=AXES, **options)
        start = time.perf_counter()
        channels.doubt(knows_the_array=True, carrier_hz=None)
        seconds.append(time.perf_counter() - start)
    return f"The check took at most {max(seconds):.1f} s on two CPU cores, with up to 1,024 antennas."


if __name__ == "__main__":
    main_study = Study(__doc__, "file-check", draws=32, parts=["alarms", "mistakes", "figure"])
    if "alarms" in main_study.parts:
        main_study.publish("file-check", "alarms", false_alarms(main_study), longest_time())
    if "mistakes" in main_study.parts:
        main_study.publish("file-check", "mistakes", found_mistakes(main_study))
    if "figure" in main_study.parts:
        draw_channel_file(mmhp.load_channels(munich_file(), layout="sionna-rt"), main_study.out / "inspected")
        main_study.publish_figure(main_study.out / "inspected.png")
