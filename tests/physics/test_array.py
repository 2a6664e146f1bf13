"""The one description of the base station's array, and who asks it."""

import numpy as np
import pytest
import torch
from support.common import scheme, summary

import mmhp

pytestmark = pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
MODEL = mmhp.GeometricChannel(array=(4, 8), users=4, subcarriers=4)
H = MODEL.draw(8, dtype=torch.complex128)
BOOK = mmhp.Codebook.dft((4, 8), order="vertical-first")


def test_the_order_and_the_polarizations_give_the_shape():
    assert mmhp.Array(4, 8, "vertical-first").shape == (8, 4) == MODEL.station_array.shape
    assert mmhp.Array(4, 8, "horizontal-first", polarizations=2).shape == (2, 4, 8)
    assert mmhp.Array(8, 1).shape == (8,) and not mmhp.Array(8, 1).is_planar
    with pytest.raises(mmhp.InputError, match="element order"):
        mmhp.Array(4, 8)


def test_an_array_brings_its_own_codebook():
    by_array = mmhp.evaluate(H, "hungarian", array=MODEL.station_array)
    assert torch.equal(by_array.beams["hungarian"], mmhp.evaluate(H, "hungarian", codebook=BOOK).beams["hungarian"])


@pytest.mark.parametrize("step", [{"estimator": "omp(soundings=16)"}, {"feedback": "sparse(bits=60)"}])
def test_a_panel_with_a_codebook_of_one_s_own_is_still_a_panel(step):
    def similarity(**given):
        return mmhp.evaluate(H, "phased-zf", **step, **given).sgcs["phased-zf"]

    as_a_panel = similarity(codebook=BOOK.matrix, array=MODEL.station_array)
    torch.testing.assert_close(as_a_panel, similarity(codebook=BOOK))
    assert as_a_panel.mean() > similarity(codebook=BOOK.matrix).mean()


def test_a_report_knows_the_panel_under_rounded_codewords():
    shapes = []

    class Spy(mmhp.Feedback):
        def widths(self, setup):
            return [1]

        def encode(self, readings, setup):
            return torch.zeros(len(readings), 1, dtype=torch.long)

        def decode(self, numbers, setup):
            shapes.append(setup.array_shape)
            return torch.ones(len(numbers), 32)

    mmhp.evaluate(H, "hungarian(bits=3)", codebook=BOOK, feedback=Spy())
    assert set(shapes) == {(8, 4)}


def test_the_command_line_takes_a_panel_with_a_codebook(cli):
    np.save("book.npy", BOOK.matrix.numpy())
    flags = ["--array", "4x8", "--users", 4, "--draws", 8, "--snr-db", 14, "--schemes", "hungarian(estimator=omp)"]
    cli.ok("evaluate", *flags, "--codebook", "book.npy", "--out", "own")
    cli.ok("evaluate", *flags, "--out", "dft")
    assert float(summary("own")[0]["nmse_db"]) == pytest.approx(float(summary("dft")[0]["nmse_db"]), abs=1e-3)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"array": (4, 8)}, "must be an mmhp.Array"),
        ({"array": mmhp.Array(1, 16)}, "16 elements"),
        ({"array": mmhp.Array(1, 32), "codebook": BOOK}, "leave out the codebook"),
    ],
)
def test_an_array_that_does_not_fit_is_refused(given, words):
    with pytest.raises(mmhp.InputError, match=words):
        mmhp.evaluate(H, scheme(lambda seen: seen.assign(seen.scores)), **given)
