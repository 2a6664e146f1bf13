"""Today's code offers what each release offered, gives its results, and writes and opens its files."""

import json

import numpy as np
import pytest
import released_4e737d1
import released_5521be2
from released_5521be2 import DATA

pytestmark = pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
RELEASES = {"5521be2": released_5521be2.CASES, "4e737d1": released_4e737d1.CASES}


def pinned(name):
    return json.loads((DATA / "release-4e737d1" / f"{name}.json").read_text())


@pytest.mark.parametrize(("release", "case"), [(release, case) for release in RELEASES for case in RELEASES[release]])
def test_results_are_the_releases(cli, release, case):
    found = RELEASES[release][case]()
    with np.load(DATA / f"release-{release}" / "results.npz") as arrays:
        expected = {name.partition("/")[2]: arrays[name] for name in arrays if name.startswith(f"{case}/")}
    assert expected
    for name, array in expected.items():
        if name == "columns":  # later releases may add some
            assert [column for column in found[name] if column in array] == list(array)
        elif array.dtype.kind == "U":
            np.testing.assert_array_equal(found[name], array, err_msg=name)
        else:
            # Networks, probes and Sionna's rays work in single precision.
            single = ("batches", "training", "umi", "uma", "inh", "cdl", "3GPP", "practice")
            rough = any(word in case for word in single) or name.startswith(("learned", "probe"))
            atol = 1e-4 if rough and release != "5521be2" else 1e-9
            np.testing.assert_allclose(found[name], array, rtol=1e-4 if rough else 1e-6, atol=atol, err_msg=name)


def test_every_name_parameter_and_flag_is_still_offered():
    today = released_4e737d1.interface()
    for name, before in pinned("interface").items():
        if name.endswith((".form", ".sweep")):  # these methods of the hardware took the engine's own batch
            continue
        assert name in today
        assert {key: today[name].get(key) for key in before} == before, name
        by_place = [key for key, (kind, _) in before.items() if kind == "POSITIONAL_OR_KEYWORD"]
        assert list(today[name])[: len(by_place)] == by_place, name
        assert all(default != "required" for key, (_, default) in today[name].items() if key not in before), name


def test_version_1_of_the_leaderboard_is_as_it_was_stored():
    assert released_4e737d1.leaderboard() == pinned("leaderboard")
