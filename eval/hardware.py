"""The tables and the figure of the page on hardware."""

import math

import torch
from study import Study

import mmhp
from mmhp.physics.band import Band
from mmhp.physics.phases import with_delays
from mmhp.physics.setup import Setup
from mmhp.report import style, wording
from mmhp.report.tables import Table

CARRIER_HZ = 28e9
BANDWIDTH_HZ = 1.76e9
BANDWIDTHS_HZ = [0.1e9, 0.4e9, 0.8e9, BANDWIDTH_HZ, 3e9]
DELAYS = (2, 4, 16)
ASSIGNING = ["hungarian", *(f"delay-phase(delays={count})" for count in DELAYS)]
OPTIMISING = ["delay-phase(delays=4, steer=path)", "phase-refined", "phase-refined(subarrays=true)", "fully-digital"]
BUILDS = {
    "Fully connected, hungarian": "hungarian",
    "Fully connected, phase-refined": "phase-refined",
    "Subarrays, phase-refined": "phase-refined(subarrays=true)",
    "Fully digital": "fully-digital",
}
# The source of the default figures also counts 3 W for the base station, 0.1 W for each user, and 10 W for a surface.
_FIXED_MW = 3000 + 16 * 100 + 10_000
PARTS = {
    "Default figures": mmhp.PowerModel(),
    "With 14.6 W of fixed loads": mmhp.PowerModel(baseband_mw=mmhp.PowerModel().baseband_mw + _FIXED_MW),
    "With 10 mW phase shifters": mmhp.PowerModel(phase_shifter_mw=10),
}


def beam(study: Study) -> None:
    """One codeword at about 45°, and a path from exactly there."""
    band = Band(CARRIER_HZ, BANDWIDTH_HZ)
    book = mmhp.Codebook.dft(128)
    count = 256
    model = mmhp.GeometricChannel(128, 1, count, 1, 1, 1.0, carrier_hz=CARRIER_HZ, bandwidth_hz=BANDWIDTH_HZ)
    one = torch.ones(1, 1, dtype=torch.float64)
    chosen = torch.tensor([109])
    h = model.from_paths(one, 0 * one, one * math.asin(219 / 128 - 1))
    offsets = band.offsets_hz(count, h.device)
    looks = style.styles(ASSIGNING)
    with study.figure("beam_gain", (4.8, 2.9)) as figure:
        axes = figure.subplots()
        handles = {}
        for label, delays in zip(ASSIGNING, (1, *DELAYS), strict=True):
            parts = mmhp.Delays(delays).codewords(chosen, Setup(count, 1, 128, 1, book, band=band), h.dtype)
            gain_db = 20 * (h @ with_delays(*parts, offsets)).abs().flatten().log10()
            name = f"{delays} delays" if delays > 1 else "phase shifters alone"
            [handles[name]] = axes.plot(
                offsets.sort().values / 1e9, gain_db[offsets.argsort()], markevery=32, **looks[label]
            )
        axes.set(
            xlabel="Frequency from the carrier (GHz)",
            ylabel="Gain at 45° (dB)",
            ylim=(-10, 23),
            title="128 antennas at 28 GHz",
        )
        style.legend(figure, handles)


def bandwidth(study: Study) -> None:
    rows = study.run("bandwidth", ASSIGNING + OPTIMISING, carrier_hz=CARRIER_HZ, bandwidth_hz=BANDWIDTHS_HZ).summary
    groups = wording.by_scheme(rows, "bandwidth_hz")
    headers = [wording.told(row, "bandwidth_hz").removeprefix("bandwidth ") for row in groups["hungarian"]]
    lines = [[label, *(f"{row.sum_rate:.1f}" for row in own)] for label, own in groups.items()]
    note = f"The 95% intervals are ±{max(row.ci95 for row in rows):.1f} or less."
    study.publish("hardware", "bandwidth", Table("", ["Scheme", *headers], lines, notes=[note]))


def energy(study: Study) -> None:
    channel = mmhp.GeometricChannel().draw(study.draws)
    columns = [mmhp.evaluate(channel, list(BUILDS.values()), power=power).summary() for power in PARTS.values()]
    lines = [
        [name, f"{rows[0].sum_rate:.0f}", *(f"{row.energy_efficiency:.2f}" for row in rows)]
        for name, rows in zip(BUILDS, zip(*columns, strict=True), strict=True)
    ]
    study.publish("hardware", "energy", Table("", ["Hardware", "bit/s/Hz", *PARTS], lines))


if __name__ == "__main__":
    main_study = Study(__doc__, "hardware", draws=300)
    for step in (beam, bandwidth, energy):
        step(main_study)
