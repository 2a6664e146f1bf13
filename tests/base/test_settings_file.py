"""Settings as people type and save them."""

from pathlib import Path

import numpy as np
import pytest
from support.common import SMALL, assert_same_run, small_channels, summary

from mmhp import InputError
from mmhp.base import typed
from mmhp.experiment.settings import Settings

CLEAN = """# réglages
schemes: [café=hungarian, two-stage]
snr_db: [-10, 10, 12, 14]
rf_chains: 4
other_path_power: 0.001
"""


def read(tmp_path, raw):
    (tmp_path / "s.yaml").write_bytes(raw)
    return Settings.make(Settings.read(tmp_path / "s.yaml"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_encodings(tmp_path, encoding, ending):
    assert read(tmp_path, CLEAN.replace("\n", ending).encode(encoding)) == read(tmp_path, CLEAN.encode())


@pytest.mark.parametrize(
    ("clean", "typed_as"),
    [
        ("0.001", "1e-3"),
        ("14]", "14 dB]"),
        ("-10", "−10"),
        ("[-10, 10, 12, 14]", "-10, 10:2:14"),
        ("10, 12, 14", "10:2:14"),
        ("rf_chains", "RF-Chains"),
        ("two-stage", "Two_Stage"),
        ("[café=hungarian, two-stage]", "café=hungarian, two-stage"),
        ("[café=hungarian, two-stage]", "\n  - café: hungarian\n  - two-stage"),
        (": 4", ":\t4.0"),
    ],
)
def test_spellings(tmp_path, clean, typed_as):
    assert read(tmp_path, CLEAN.replace(clean, typed_as).encode()) == read(tmp_path, CLEAN.encode())


def test_another_code_page_is_harmless_in_comments_alone(tmp_path):
    assert read(tmp_path, "draws: 5  # 設定、テスト".encode("cp932")).draws == 5
    with pytest.raises(InputError, match="line 1: the encoding"):
        read(tmp_path, "channels: 設定、テスト.mat".encode("cp932"))


def test_ranges_are_matlabs(tmp_path):
    assert read(tmp_path, b"snr_db: 10:2:30").snr_db == list(range(10, 31, 2))
    assert typed.numbers("0:0.1:0.3") == [0, 0.1, 0.2, 0.3]
    assert typed.numbers("5:-2:0") == [5, 3, 1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("snr_bd: 14", "Did you mean 'snr_db'"),
        ("schemes: hungarain", "Did you mean 'hungarian'"),
        ("draws: 5\nseed: 1\nDraws: 6", "lines 1 and 3"),
        ("draws: [5", "not valid YAML"),
        ("draws: 2,000", "thousands"),
        ("draws: 2.5", "whole number"),
        ("snr_db: 14 dBm", "in dB"),
        ("snr_db: 20:2:10", "is empty"),
        ("snr_db: 0:1e-9:10", "larger step"),
        ("", "no settings"),
        ("format_version: 99", "upgrade"),
    ],
)
def test_faults(cli, text, words):
    Path("s.yaml").write_text(text)
    assert words in cli.refused("evaluate", "--config", "s.yaml")


def test_flags_override_a_file_whose_paths_are_its_own(cli):
    folder = Path("mes données")
    folder.mkdir()
    np.save(folder / "h é.npy", small_channels())
    (folder / "s.yaml").write_text(
        "channels: h é.npy\naxes: [draw, subcarrier, user, antenna]\nsnr_db: 3\ndraws: 2", "utf-8"
    )
    cli.ok("evaluate", "--config", folder / "s.yaml", "--draws", 5, "--out", folder / "mon résultat")
    assert {(row["snr_db"], row["draws"]) for row in summary(folder / "mon résultat")} == {("3", "5")}


def test_stored_settings_run_again(cli):
    schemes = "a: b=hungarian(candidates=[1, 2, 3, 4]),phase-refined(steps=1, bits=2),random-users"
    cli.ok("evaluate", *SMALL, "--schemes", schemes, "--seed", 9, "--roll-off", 0.3, "--pilots", 2, "--out", "a")
    cli.ok("evaluate", "--config", "a/settings.yaml", "--out", "b")
    assert_same_run("a", "b")
    assert summary("a") == summary("b")


def test_every_setting_is_a_flag():
    from mmhp.base.plugins import parameters
    from mmhp.cli.evaluate import evaluate

    assert set(parameters(evaluate)) - {"config", "add", "resume", "overwrite", "no_figures"} == set(
        Settings.model_fields
    ) - {
        "format_version",
        "swept",
    }
