from dataclasses import replace

import pytest

from explore_support import AT_BER, link_spec
from link_support import OFDM, file_spec, rayleigh
from sdchain import InputError, check_evm, design_modulator, explore_word_lengths, fix_design
from sdchain.link.engine import Engine
from sdchain.wordlength.exploration.evm import EvmLimit, with_trials_for_evm
from sdchain.wordlength.exploration.reference import find_reference
from sdchain.wordlength.loss.statistic import Goal

pytestmark = pytest.mark.slow

SPEC = link_spec(design="snr_db = 10", trials=20)
LOOSE = {"max_loss": 3, "at_ber": AT_BER, "rounding": ["half_even"], "method": ["round"]}
GRID = {"data_frac": [1, 2, 4], "coef_frac": [4], "error_frac": [1, 3, 5]}


def explore(spec=SPEC, **options):
    return explore_word_lengths(spec, **{"workers": 1, "trials": 20, **LOOSE, **options})


@pytest.fixture(scope="module")
def limit():
    return 1.15 * check_evm(SPEC, max_evm=50).worst.evm_high


def test_the_choice_matches_the_full_grid_and_passes_the_evm_gate_unlike_a_cheaper_one(limit):
    free, held = explore(**GRID), explore(**GRID, max_evm=limit)
    whole = explore(**GRID, max_evm=limit, full_grid=True)
    assert held.design == whole.design
    assert free.recommended.cost.total < held.recommended.cost.total
    assert check_evm(SPEC, max_evm=limit, design=held.design).passed
    assert not check_evm(SPEC, max_evm=limit, design=free.design).passed
    passing = [row for row in whole.rows() if row["verdict"] == "pass"]
    assert max(row["evm_high"] for row in passing) <= limit
    assert held.to_dict()["confirmations"][-1]["evm"]["verdict"] == "pass"


def test_the_ranges_reach_as_far_as_the_evm_needs(limit):
    free, held = (
        explore(max_loss=10, max_evm=it, coef_frac=[6], error_frac=[6]) for it in (None, limit)
    )
    assert max(held.space.data_frac) > max(free.space.data_frac)
    assert held.design


def test_the_trials_grow_only_for_a_limit_that_they_cannot_resolve():
    reference = find_reference(SPEC, Engine(workers=1), Goal(at_ber=AT_BER), 20)
    own = EvmLimit(reference, 50).float_check.worst
    limits = (own.evm_low / 2, 2 * own.evm_high, own.evm_high)
    below, above, near = (with_trials_for_evm(reference, it).tracer.trials for it in limits)
    assert below == above == 20 < near


def test_a_limit_below_the_float_designs_own_evm_is_named_as_the_cause(limit):
    found = explore(**GRID, max_evm=limit / 4)
    assert found.design is None
    assert "float design's own EVM" in found.reason
    with pytest.raises(InputError, match="max_evm"):
        explore(max_evm=0)


def test_a_choice_whose_evm_fails_on_fresh_trials_is_dropped(limit, monkeypatch):
    original = EvmLimit.confirm

    def failing_confirm(self, design, *rest):
        check = original(self, design, *rest)
        return replace(check, max_evm=0.01) if design.fixed else check

    monkeypatch.setattr(EvmLimit, "confirm", failing_confirm)
    found = explore(**GRID, max_evm=2 * limit)
    assert found.design is None
    assert [found.status(it.candidate) for it in found.confirmations] == ["dropped"] * 3


@pytest.mark.parametrize("drive", [{}, {"drive": "tuned", "rms": 1.2, "tap_bound": 0.5}])
def test_one_filter_is_explored_for_all_the_channels_of_a_file(tmp_path, drive):
    link = {"users": 2, "qam": 4, "block": 96, "ofdm": OFDM, "schemes": None}
    options = {"method": "users", "order": 1, "levels": 8, "link": link, **drive}
    spec = file_spec(
        tmp_path, rayleigh(9, 4, 16), axes=["channels", "subcarriers", "antennas"], **options
    )
    words = {"data_frac": 5, "coef_frac": 5, "error_frac": 5}
    found = explore(spec, max_evm=30, **{name: [n] for name, n in words.items()})
    design = type(found.design).model_validate_json(found.design.to_json())
    assert fix_design(design_modulator(design.spec), **words).fingerprint == design.fingerprint
