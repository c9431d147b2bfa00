import numpy as np
import pytest

from sdchain import InputError, design_modulator, explore_word_lengths, noise_budget
from sdchain.designing import build_design
from sdchain.quantize.cost import hardware_cost
from sdchain.wordlength.noise_terms import NoiseTransfer
from support import make_design
from tuned_support import tuned_spec

ONE_TAP = {1: (-5, -5)}
GRID = {"data_frac": [1, 3], "coef_frac": [1, 3], "error_frac": [1, 3], "rounding": ["half_even"]}


@pytest.fixture(scope="module")
def explored():
    return explore_word_lengths(tuned_spec(), **GRID, at_ber=1e-2, max_loss=1, trials=60)


@pytest.mark.slow
def test_explore_tries_fewer_taps_each_at_its_own_drive(explored):
    assert len({candidate.choices["taps"] for candidate in explored.candidates}) > 1
    assert len({candidate.design.rms for candidate in explored.candidates}) > 1
    near = [candidate for candidate in explored.simulated if candidate.loss.db < 1]
    assert near
    for candidate in near:
        assert candidate.predicted_loss == pytest.approx(candidate.loss.db, abs=0.3, rel=0.4)


@pytest.mark.slow
def test_the_recommendation_has_figures_and_can_be_made_again(explored):
    design = explored.design
    assert design.figures.link.snr_db == pytest.approx(explored.snr_db, abs=2)
    assert build_design(design.spec, design.spec.fixed).fingerprint == design.fingerprint


@pytest.mark.slow
def test_listed_tap_counts_and_levels_are_all_tried():
    words = {"data_frac": [4], "coef_frac": [4], "error_frac": [4], "method": ["round"]}
    found = explore_word_lengths(
        tuned_spec(), **words, max_taps=[0, 1], levels=[4, 6], at_ber=1e-2, trials=20
    )
    loss = {(c.design.levels, c.choices["taps"]): c.predicted_loss for c in found.candidates}
    assert loss[6, 1] < loss[4, 1] < loss[4, 0]
    assert len(loss) == 4


def test_a_safe_design_has_no_tap_count_to_explore():
    with pytest.raises(InputError, match="max_taps"):
        explore_word_lengths(tuned_spec().with_safe_drive(), max_taps=[1])


@pytest.mark.parametrize("levels", [2, 5])
def test_the_overloads_share_grows_with_the_drive(levels):
    shares = []
    for rms in (0.2 * (levels - 1), 0.5 * levels):
        design = make_design(ONE_TAP, levels=levels, shape=(64,), fracs=(5, 3, 5), rms=rms)
        budget = noise_budget(design)
        shares.append(budget.mean(budget.terms["overload"]) / budget.mean(budget.predicted))
    assert budget.holds("busy"), budget.disagreement("busy")
    assert abs(shares[0]) < 0.03 < 0.1 < shares[1]


def test_a_safe_design_has_no_overload_term():
    assert "overload" not in noise_budget(make_design()).terms


def test_the_budget_holds_with_subarrays_and_a_biased_rounding():
    taps = {1: (-8, 2), 3: (1, 0)}
    design = make_design(taps, shape=(48,), subarray=(4,), fracs=(6, 3, 1), rounding="floor")
    assert noise_budget(design).holds("busy")


def test_a_constant_reaches_each_direction_only_through_its_own_subarray():
    design = make_design({(0, 1): (-3, 1), (1, 2): (1, 2)}, shape=(4, 9), subarray=(2, 3))
    frequencies, fed_back = np.array([[0, 0], [0.4, -1.1], [np.pi, 2]]), np.zeros((2, 3), complex)
    for tap in design.taps:
        fed_back[tap.delay[0] :, tap.delay[1] :] += tap.value
    expected = design.array.response(frequencies) @ np.tile(fed_back, (2, 3)).ravel() / 6
    np.testing.assert_allclose(
        NoiseTransfer.of(design, frequencies).dc_fed_back, expected, atol=1e-12
    )


def test_taps_beyond_a_subarray_cost_nothing():
    def cost(taps, subarray):
        return hardware_cost(make_design(taps, subarray=subarray, fracs=(3, 3, 3))).total

    long = ONE_TAP | {4: (1, 2)}
    assert cost(long, (4,)) == cost(ONE_TAP, None) == 88 < cost(long, (8,))


def test_a_subarray_is_designed_as_an_array_of_its_size():
    given = {"design": {"rms": 1.3, "tap_bound": 1.5}}
    specs = (
        tuned_spec(modulator={"subarray": 3}, **given),
        tuned_spec(array={"shape": [3]}, **given),
    )
    parted, small = (design_modulator(spec.replace(link=None)) for spec in specs)
    assert parted.taps == small.taps
    assert parted.longest_delay == (2,)
