"""Trains the example autoencoders, and draws them against the bits beside the classical reports."""

from dataclasses import replace

from study import HERE, Study

import mmhp
from mmhp.leaderboard import suite
from mmhp.leaderboard.cases import DRAWS
from mmhp.report import choice, curves, style
from mmhp.report.tables import Table

EXAMPLES = HERE.parent / "examples"
DESIGN = "pe-altmin(start=hungarian, rounds=5, feedback={})"
CLASSICAL = {
    "angle-delay": "angle-delay(bits=32,64,128,256,512)",
    "sparse": "sparse(bits=32,53,105,209,400)",
    "type2": "type2(beams=4,8,16)",
}
# By the name of its recipe: what the figure calls it, its class, and its look.
TRAINED = {
    "autoencoder_sizes": ("VQ autoencoder", "vq_autoencoder.py:VqAutoencoder", "#E4003A o solid"),
    "autoencoder": ("VQ autoencoder, whole band", "vq_autoencoder.py:VqAutoencoder", "#E4003A * 0"),
    "plain_autoencoder": ("plain autoencoder", "autoencoder.py:Autoencoder", "#5B21B6 D 0"),
}
LOOKS = {"angle-delay": "#0072B2 s long", "sparse": "#009E73 ^ short", "type2": "#E69F00 v dotted"}
IN_THE_TABLE = range(100, 129)  # bits


def compare(study: Study) -> None:
    schemes = {label: DESIGN.format(report) for label, report in CLASSICAL.items()}
    for name, (label, network, _) in TRAINED.items():
        schemes[label] = DESIGN.format(f"{study.out / name}(network={EXAMPLES / network})")
    run = study.run("bits", ["hungarian", schemes], preset="umi", precoder=suite.STAGE)
    rows = run.summary[1:]
    lines = []
    for row in (row for row in rows if row.feedback_bits in IN_THE_TABLE):
        error = "" if row.nmse_db is None else f"{row.nmse_db:.2f}"
        lines.append(
            [row.scheme.partition("(")[0], str(row.feedback_bits), error, f"{row.sgcs:.3f}", f"{row.gain:+.1f}"]
        )
    study.publish("feedback", "learned", Table("", ["Report", "Bits", "NMSE (dB)", "SGCS", "Gain (%)"], lines))

    # Only the sizes of one recipe are a curve. The other two are single points, though one has the same class.
    sizes = TRAINED["autoencoder_sizes"][0]
    rows = [row if row.scheme.startswith(f"{sizes}(") else replace(row, family="") for row in rows]
    labels = {label: label for label in schemes if label != sizes} | {DESIGN.format("VqAutoencoder"): sizes}
    looks = LOOKS | {label: look for label, _, look in TRAINED.values()}
    rows = choice.narrowed(rows, None, labels, looks, "feedback_bits")
    with study.figure("bits", (8, 3.2)) as figure:
        for axes, y in zip(figure.subplots(1, 2), ("nmse_db", "gain"), strict=True):
            handles = curves.against(axes, choice.along(rows, "feedback_bits", y, None)[0], "feedback_bits", y)
        style.legend(figure, handles, columns=3)


if __name__ == "__main__":
    main_study = Study(__doc__, "feedback", DRAWS, parts=[*TRAINED, "compare"])
    for recipe in (recipe for recipe in TRAINED if recipe in main_study.parts):
        mmhp.train(EXAMPLES / f"{recipe}.yaml", main_study.out / recipe, overwrite=True, progress=True)
    if "compare" in main_study.parts:
        compare(main_study)
