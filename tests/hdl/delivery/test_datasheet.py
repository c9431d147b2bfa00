import re

import pytest

from sdchain_hdl import Core
from sdchain_hdl.delivery.datasheet import datasheet
from support import make_design


@pytest.mark.parametrize(
    ("core", "model", "register"),
    [
        (Core(make_design({1: (-9, -5)}, levels=4, fracs=(4, 3, 4))), "s11.7", "s12.7"),
        (Core(make_design({1: (-9, -5)}, fracs=(4, 3, 4))), "s12.7", "s12.7"),
        (Core(make_design({1: (-9, -5)}, fracs=(4, 3, 4)), programmable=True), "s12.7", "s13.7"),
    ],
    ids=["wider with the bias", "equal", "wider for any taps"],
)
def test_the_model_accumulator_and_the_biased_register_are_listed_apart(core, model, register):
    """Reports print `design.formats.accumulator`, so that name must mean the same here."""
    assert str(core.design.formats.accumulator) == model
    assert f"| Accumulator | {model} |" in datasheet(core)
    assert f"| Biased accumulator | {register} |" in datasheet(core)
    verilog = core.verilog()
    assert re.findall(r"//   (?:accumulator|biased) +(\S+)", verilog) == [model, register]
    top_bit = re.search(r"reg signed \[(\d+):0\] accumulator_i;", verilog)[1]
    assert f"s{int(top_bit) + 1}.7" == register
