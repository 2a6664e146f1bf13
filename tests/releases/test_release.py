"""Today's code offers what each release offered, gives its results, and writes and opens its files."""

import json

import numpy as np
import older_classes
import pytest
import released_4e737d1
import released_2632a90
import released_5521be2
from released_5521be2 import DATA

import mmhp

pytestmark = pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
RELEASES = {"5521be2": released_5521be2.CASES, "4e737d1": released_4e737d1.CASES, "2632a90": released_2632a90.CASES}


def pinned(release, name):
    return json.loads((DATA / f"release-{release}" / f"{name}.json").read_text())


@pytest.mark.parametrize(("release", "case"), [(release, case) for release in RELEASES for case in RELEASES[release]])
def test_results_are_the_releases(request, release, case):
    request.getfixturevalue("cli_with_figures" if "figures" in case else "cli")
    found = RELEASES[release][case]()
    with np.load(DATA / f"release-{release}" / "results.npz") as arrays:
        expected = {name.partition("/")[2]: arrays[name] for name in arrays if name.startswith(f"{case}/")}
    assert expected
    for name, array in expected.items():
        if name in ("columns", "files"):  # later releases may add some
            assert [column for column in found[name] if column in array] == list(array)
        elif array.dtype.kind == "U":
            np.testing.assert_array_equal(found[name], array, err_msg=name)
        else:
            # Networks, probes and Sionna's rays work in single precision.
            single = ("batches", "training", "umi", "uma", "inh", "cdl", "3GPP", "practice")
            is_summary = release == "2632a90" and (name.startswith("column") or ": " in name)  # of networks too
            rough = (
                is_summary
                or any(word in case for word in single)
                or "learned" in case + name
                or name.startswith("probe")
            )
            atol = 1e-4 if rough and release != "5521be2" else 1e-9
            np.testing.assert_allclose(found[name], array, rtol=1e-4 if rough else 1e-6, atol=atol, err_msg=name)


@pytest.mark.parametrize("release", ["4e737d1", "2632a90"])
def test_every_name_parameter_and_flag_is_still_offered(release):
    today = released_4e737d1.interface()
    for name, before in pinned(release, "interface").items():
        if release == "4e737d1" and name.endswith((".form", ".sweep")):  # Both ways to call these are tested below.
            continue
        assert name in today
        assert {key: today[name].get(key) for key in before} == before, name
        by_place = [key for key, (kind, _) in before.items() if kind == "POSITIONAL_OR_KEYWORD"]
        assert list(today[name])[: len(by_place)] == by_place, name
        assert all(default != "required" for key, (_, default) in today[name].items() if key not in before), name


def test_every_method_that_users_override_is_still_called_with_what_it_was_handed(cli):
    today = released_2632a90.overridden()
    for call, arguments in pinned("2632a90", "overridden").items():
        assert call in today
        for place, offered in arguments.items():
            assert set(offered) <= set(today[call][place]), f"argument {place} of {call}"


def test_classes_that_were_written_for_4e737d1_give_its_results():
    assert older_classes.results() == pytest.approx(pinned("4e737d1", "classes"), rel=1e-9)


def test_a_scheme_with_a_method_called_channel_estimator_can_also_take_that_option():
    channel = older_classes.MODEL.draw(4)
    by_option = mmhp.evaluate(channel, {"it": "older_classes:WithMethod(estimator=wiener)"}, 0, noisy_sweep=True)
    for_the_run = mmhp.evaluate(channel, {"it": older_classes.WithMethod}, 0, noisy_sweep=True, estimator="wiener")
    assert by_option.sum_rate["it"].equal(for_the_run.sum_rate["it"]) and by_option.info["it"].estimator == "wiener"


def test_the_leaderboard_is_as_it_was_stored():
    assert released_4e737d1.leaderboard() == pinned("4e737d1", "leaderboard")
    assert released_2632a90.leaderboard() == pinned("2632a90", "leaderboard")
