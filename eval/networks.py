"""Every shipped network against its rival on every family of channels, and against fixed rules in its place."""

import warnings
from collections.abc import Sequence
from typing import Any

from study import HERE, Study
from torch import Tensor

import mmhp
from mmhp.base.statistics import Estimate
from mmhp.leaderboard.suite import munich_file
from mmhp.report.tables import Table, table

SNR_DB = [0, 14, 30]
TRAINED = ["paper", "paper-figures", "umi", "uma", "cdl-a", "cdl-c", "cdl-d"]
HELD_OUT = ["inh", "cdl-b", "cdl-e", "Munich"]
BROAD = "learned-steering(weights=broad)"
SQUINT = {"carrier_hz": 28e9, "bandwidth_hz": 1.76e9}
PANEL = (8, 16)
# The network and its rival.
ON_A_NOISY_SWEEP = {
    BROAD: "hungarian",
    **{f"learned-probe-steering(weights=broad, probes={q})": f"probe-steering(probes={q})" for q in (32, 16)},
    "learned-steering": "hungarian",
    "learned-sweep": "hungarian",
    **{f"learned-probe-steering(probes={q})": f"probe-steering(probes={q})" for q in (32, 16)},
    **{f"learned-probe(probes={q})": f"probe-matched(probes={q})" for q in (32, 16)},
}
FIXED_RULES = {
    "learned-steering": "UnlearnedSweep(steer=true)",
    "learned-probe-steering": "UnlearnedProbeSteering",
    "learned": "Unlearned",
}
Gains = dict[str, list[Estimate]]  # by row, at each SNR


def draw(family: str, draws: int, age_ms: float = 0, **settings: Any) -> Tensor:
    if family == "Munich":
        return mmhp.load_channels(munich_file(), layout="sionna-rt").draw(draws)
    make: Any = mmhp.GeometricChannel.preset if family.startswith("paper") else mmhp.StandardChannel
    channel: Tensor = make(family, speed_kmh=3, **settings).draw(draws, age_ms=age_ms)
    return channel


def gains(channel: Tensor, pairs: dict[str, str], **conditions: Any) -> Gains:
    schemes = {spec: spec for spec in [*pairs, *pairs.values()]}
    result = mmhp.evaluate(channel, schemes, SNR_DB, precoder="mmse-whitened", **{"noisy_sweep": True} | conditions)
    return {network: result.gain(network, rival) for network, rival in pairs.items()}


def measure(family: str, draws: int) -> tuple[Gains, Gains]:
    """All networks with fresh knowledge; and the broad sweep network under other conditions."""
    channel, broad = draw(family, draws), {BROAD: "hungarian"}
    fresh = gains(channel, ON_A_NOISY_SWEEP)
    fresh["learned, on a noiseless sweep"] = gains(channel, {"learned": "hungarian"}, noisy_sweep=False)["learned"]
    harder: dict[str, dict[str, Any]] = {"rsrp(beams=4)": {"feedback": "rsrp(beams=4)"}}
    if family == "Munich":  # the file has one array, one band and no motion
        return fresh, {name: gains(channel, broad, **more)[BROAD] for name, more in harder.items()}
    harder["10 ms old"] = {"observed": draw(family, draws, age_ms=10)}
    harder["Both"] = harder["rsrp(beams=4)"] | harder["10 ms old"]
    others = {name: gains(channel, broad, **more)[BROAD] for name, more in harder.items()}
    others["Squint"] = gains(draw(family, draws, **SQUINT), broad, **SQUINT)[BROAD]
    planar = mmhp.evaluate(
        draw(family, draws, array=PANEL),
        [BROAD, "hungarian", "interpolated"],
        SNR_DB,
        precoder="mmse-whitened",
        noisy_sweep=True,
        codebook=mmhp.Codebook.dft(PANEL, order="vertical-first"),
    )
    least = list(map(min, planar.gain(BROAD, "hungarian"), planar.gain(BROAD, "interpolated")))
    return {BROAD: fresh.pop(BROAD), "The same, on 8 × 16": least} | fresh, others


def tabulated(found: dict[str, Gains], first: str) -> Table:
    """Each cell has a line for each SNR."""

    def cell(own: Sequence[Estimate]) -> str:
        return "\n".join(f"{gain.value:+.1f}" + ("▼" if gain.value < -gain.ci95 else "") for gain in own)

    def widest(name: str) -> str:
        ran = [rows[name] for rows in found.values() if name in rows]
        return "\n".join(f"{max(gain.ci95 for gain in at_snr):.1f}" for at_snr in zip(*ran, strict=True))

    snrs = "\n".join(map(str, SNR_DB))
    lines = [
        [name, snrs, *(cell(rows.get(name, [])) for rows in found.values()), widest(name)] for name in found[TRAINED[0]]
    ]
    return table("", [first, "dB", *(f"{name}†" if name in HELD_OUT else name for name in found), "±"], lines)


def against_rules(study: Study) -> Table:
    """What the learning itself adds, on the channel that the default weights have learned."""
    channel, lines = draw("paper", study.draws), []
    for network, rules in FIXED_RULES.items():
        found = gains(channel, {network: f"{HERE / 'unlearned.py'}:{rules}"}, noisy_sweep=network != "learned")
        lines.append([network, *(f"{gain:+.1f}" for gain in found[network])])
    return table("", ["Network", *(f"{snr} dB" for snr in SNR_DB)], lines)


def main() -> None:
    study = Study(__doc__, "networks", draws=500)
    warnings.simplefilter("ignore", mmhp.MmhpWarning)
    found = {family: measure(family, study.draws) for family in [*TRAINED, *HELD_OUT]}
    for place, (key, first) in enumerate({"families": "Network", "harder": "Condition"}.items()):
        study.publish("learning", key, tabulated({family: both[place] for family, both in found.items()}, first))
    study.publish("learning", "rules", against_rules(study))


if __name__ == "__main__":
    main()
