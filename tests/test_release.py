"""Today's code gives the results of release 5521be2, and writes and opens its files."""

import numpy as np
import pytest
import released

PINNED = np.load(released.DATA / "release-5521be2" / "results.npz")


@pytest.mark.parametrize("case", released.CASES)
@pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
def test_results_are_the_releases(cli, case):
    found = released.CASES[case]()
    expected = {name.partition("/")[2]: PINNED[name] for name in PINNED if name.startswith(f"{case}/")}
    assert expected
    for name, array in expected.items():
        if name == "columns":  # later releases may add some
            assert [column for column in found[name] if column in array] == list(array)
        elif array.dtype.kind == "U":
            np.testing.assert_array_equal(found[name], array, err_msg=name)
        else:  # networks and probes work in single precision
            rough = "batches" in case or name.startswith(("learned", "probe"))
            np.testing.assert_allclose(found[name], array, rtol=1e-4 if rough else 1e-6, atol=1e-9, err_msg=name)
