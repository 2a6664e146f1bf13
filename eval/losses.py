"""Which loss works better? Trains both networks briefly with each, on the same draws."""

import argparse
import time
from pathlib import Path
from typing import Any

import mmhp
from mmhp.base.statistics import Estimate
from mmhp.report.tables import show, table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--out", type=Path, default=Path("runs", "losses"))
    arguments = parser.parse_args()
    losses = {
        "supervised": ("supervised", 0),
        "rate": ("rate", 0),
        "supervised-then-rate": ("supervised", arguments.steps // 7),
    }
    lines = []
    for name in ("learned", "learned-probe-16"):
        for label, (loss, rate_steps) in losses.items():
            changes: dict[str, Any] = {
                "loss": loss,
                "rate_steps": rate_steps,
                "steps": arguments.steps,
                "validate_every": -(-arguments.steps // 3),
            }
            begun = time.perf_counter()
            done = mmhp.train(name, arguments.out / f"{name}-{label}", overwrite=True, validation_draws=512, **changes)
            assert done is not None
            test = done.card.results["test"]["network"]
            gain = Estimate(test["gain_pct"], test["gain_ci95"])
            lines.append([name, test["observes"], label, f"{gain:+.2f}", f"{time.perf_counter() - begun:.0f}"])
    show(
        table(
            f"After {arguments.steps} steps",
            ["Recipe", "Observes", "Loss", "Gain over hungarian (%)", "Seconds"],
            lines,
            left=3,
        )
    )


if __name__ == "__main__":
    main()
