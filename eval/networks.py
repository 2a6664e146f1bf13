"""Every shipped network against its rival on every family of channels, and against fixed rules in its place."""

import math
import warnings
from typing import Any

from study import HERE, Study
from torch import Tensor

import mmhp
from mmhp.base.atomic import write_text
from mmhp.base.statistics import Estimate
from mmhp.experiment.results.rows import to_csv
from mmhp.leaderboard.cases import munich_file
from mmhp.report.heat import heat_map
from mmhp.report.tables import Table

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
    channel = draw(family, draws)
    broad = {BROAD: "hungarian"}
    fresh = gains(channel, ON_A_NOISY_SWEEP)
    fresh["learned, on a noiseless sweep"] = gains(channel, {"learned": "hungarian"}, noisy_sweep=False)["learned"]
    harder: dict[str, dict[str, Any]] = {"rsrp(beams=4)": {"feedback": "rsrp(beams=4)"}}
    if family == "Munich":  # the file has one array, one band and no motion
        return fresh, {name: gains(channel, broad, **more)[BROAD] for name, more in harder.items()}
    harder["10 ms old"] = {"observed": draw(family, draws, age_ms=10)}
    harder["both"] = harder["rsrp(beams=4)"] | harder["10 ms old"]
    others = {name: gains(channel, broad, **more)[BROAD] for name, more in harder.items()}
    others["squint"] = gains(draw(family, draws, **SQUINT), broad, **SQUINT)[BROAD]
    planar = mmhp.evaluate(
        draw(family, draws, array=PANEL),
        [BROAD, "hungarian", "interpolated"],
        SNR_DB,
        precoder="mmse-whitened",
        noisy_sweep=True,
        codebook=mmhp.Codebook.dft(PANEL, order="vertical-first"),
    )
    least = list(map(min, planar.gain(BROAD, "hungarian"), planar.gain(BROAD, "interpolated")))
    return {BROAD: fresh.pop(BROAD), "The same on 8 × 16": least} | fresh, others


def publish(study: Study, found: dict[str, Gains]) -> None:
    """``found`` is by family. The figure has the two lower SNRs, and the file all, with their intervals."""
    names = list(found[TRAINED[0]])
    columns = [f"{name}†" if name in HELD_OUT else name for name in found]
    lines = [
        {
            "row": name,
            "channel": family,
            "snr_db": snr,
            "gain_pct": round(gain.value, 2),
            "gain_ci95": round(gain.ci95, 2),
        }
        for family, rows in found.items()
        for name, own in rows.items()
        for snr, gain in zip(SNR_DB, own, strict=True)
    ]
    write_text(study.out / "networks.csv", to_csv(lines))
    study.publish_figure(study.out / "networks.csv")
    with study.figure("networks", (8.6, 7)) as figure:
        for at, axes in enumerate(figure.subplots(2)):
            values = [[rows[name][at].value if name in rows else math.nan for rows in found.values()] for name in names]
            labels = [name.replace("weights=", "").replace("probes=", "") for name in names]
            heat_map(axes, values, labels, [column.replace("-fig", "-\nfig") for column in columns], reach=12)
            axes.set_title(f"Gain (%) over the classical rival at {SNR_DB[at]} dB", loc="left", fontweight="bold")


def against_rules(study: Study) -> Table:
    """What the learning itself adds, on the channel that the default weights have learned."""
    channel = draw("paper", study.draws)
    lines = []
    for network, rules in FIXED_RULES.items():
        found = gains(channel, {network: f"{HERE / 'unlearned.py'}:{rules}"}, noisy_sweep=network != "learned")
        lines.append([network, *(f"{gain:+.1f}" for gain in found[network])])
    return Table("", ["Network", *(f"{snr} dB" for snr in SNR_DB)], lines)


def main() -> None:
    study = Study(__doc__, "networks", draws=500)
    warnings.simplefilter("ignore", mmhp.MmhpWarning)
    found = {family: measure(family, study.draws) for family in [*TRAINED, *HELD_OUT]}
    publish(
        study,
        {
            family: fresh | {f"The first, {name}": own for name, own in harder.items()}
            for family, (fresh, harder) in found.items()
        },
    )
    study.publish("learning", "rules", against_rules(study))


if __name__ == "__main__":
    main()
