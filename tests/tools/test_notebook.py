"""Results as a notebook shows them."""

import pytest

import sdchain
from explore_support import AT_BER, link_spec
from support import make_design, make_spec

SPEC = make_spec(shape=16, order=2, link={"users": 2})


@pytest.mark.parametrize(
    ("make", "heading", "label"),
    [
        (lambda: sdchain.simulate_ber(SPEC), "BER", "SNR (dB)"),
        (lambda: sdchain.sign_off(SPEC, trials=10), "Verdict", "Azimuth (degrees)"),
        (
            lambda: sdchain.sign_off(SPEC.replace(envelope={"max_evm": 9, "users": 2})),
            "Verdict",
            "EVM (%)",
        ),
        (lambda: sdchain.noise_budget(make_design()), "Share", "Azimuth (degrees)"),
        (
            lambda: sdchain.explore_word_lengths(
                link_spec(), at_ber=AT_BER, data_frac=[3, 6], coef_frac=[6], error_frac=[6]
            ),
            "Loss (dB)",
            "Cost",
        ),
    ],
)
def test_a_result_has_a_table_and_a_plot(make, heading, label):
    result = make()
    assert f'<th scope="col">{heading}</th>' in result._repr_html_()
    figure = result.plot()
    assert figure.axes[-1].get_xlabel().startswith(label)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_gate_shows_its_reason():
    assert "FAILED</b>: the EVM of" in sdchain.check_evm(SPEC, max_evm=0.01)._repr_html_()
