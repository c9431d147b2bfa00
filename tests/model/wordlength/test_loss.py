import numpy as np
import pytest

from explore_support import AT_BER, link_spec
from sdchain import InputError, design_modulator, fix_design, simulate_ber
from sdchain.wordlength.loss.gate import check_loss
from sdchain.wordlength.loss.statistic import (
    Curve,
    Loss,
    cannot_pass,
    crossing_bounds,
    loss_between,
)

BITS = 10_000


def curves(true_loss, *, trials=200, seed=0, worst=1):
    """Two curves whose BER falls by 3 dB per dB of SNR, on the same random channels."""
    rng = np.random.default_rng(seed)
    quality = rng.lognormal(-0.5, 1, trials)
    quality[0] *= worst

    def curve(shift):
        counts = {
            snr: rng.poisson(1e-3 * BITS * quality * 2.0 ** (shift - snr)) for snr in range(-4, 6)
        }
        return Curve(counts, BITS, 1e-3)

    return curve(0.3), curve(0.3 + true_loss)


def test_crossings_are_interpolated_and_never_extrapolated():
    ber = np.array([[1e-2, 1e-4, 1e-2], [1e-1, 1e-2, 2e-3], [1e-4, 1e-5, 1e-6]])
    least, most = crossing_bounds(np.array([0.0, 2, 3]), ber, 1e-3)
    assert least == pytest.approx([1, 3, -np.inf])
    assert most == pytest.approx([1, np.inf, 0])


def test_the_interval_covers_the_true_loss_and_pairing_keeps_it_narrow():
    losses = [loss_between(*curves(0.4, seed=seed)) for seed in range(200)]
    assert 0.92 <= np.mean([loss.low <= 0.4 <= loss.high for loss in losses]) < 1
    assert np.median([loss.high - loss.low for loss in losses]) < 0.2


def test_two_snr_points_reject_most_failing_curves_and_no_passing_curve():
    outcomes = []
    for seed, true_loss in enumerate(np.linspace(-0.5, 1.5, 41)):
        reference, curve = curves(true_loss, seed=seed)
        two = Curve({snr: curve.counts[snr] for snr in (0, 1)}, BITS, 1e-3)
        passes = loss_between(reference, curve).verdict(0.25) == "pass"
        outcomes.append((passes, cannot_pass(reference, two, 0.25)))
    assert (True, True) not in outcomes
    assert outcomes.count((True, False)) > 10
    assert outcomes.count((False, False)) <= 1


def test_many_trials_are_resampled_in_groups():
    loss = loss_between(*curves(-0.5, trials=4500))
    assert loss.low < -0.5 < loss.high < loss.low + 0.05


@pytest.mark.parametrize("options", [{"trials": 10}, {"worst": 400}])
def test_few_trials_or_one_bad_channel_give_no_interval(options):
    loss = loss_between(*curves(0, **options))
    assert (loss.low, loss.high, loss.verdict(20)) == (-np.inf, np.inf, "undecided")


def test_a_curve_that_never_reaches_the_target_fails():
    loss = loss_between(*curves(9))
    assert (loss.db, loss.verdict(0.25)) == (np.inf, "fail")
    assert str(loss).startswith("over 4.")


def test_a_verdict_needs_the_whole_interval():
    loss = Loss(0.2, 0.1, 0.3, 100)
    assert [loss.verdict(limit) for limit in (0.05, 0.15, 0.25, 0.3)] == [
        "fail",
        "undecided",
        "undecided",
        "pass",
    ]


def gate(spec, **options):
    return check_loss(spec, **{"max_loss": 0.4, "at_ber": AT_BER, "workers": 1, **options})


def test_the_gate_passes_wide_words_and_fails_narrow_ones():
    assert gate(link_spec((8, 8, 8))).passed
    narrow = gate(link_spec((1, 8, 1), design="snr_db = 10"))
    assert (narrow.verdict, narrow.passed) == ("fail", False)


def test_the_gate_agrees_with_plain_ber_curves():
    spec = link_spec(design="snr_db = 10")
    design = fix_design(design_modulator(spec), data_frac=2, coef_frac=3, error_frac=2)
    check = gate(spec, design=design)
    snrs = [check.snr_db, check.snr_db + check.loss.db]
    found = simulate_ber(spec.replace(link=spec.link.replace(snr_db=snrs)), design=design).curves
    assert check.loss.db > 0.5
    assert [found["sector"][0].ber, found["sector_fixed"][1].ber] == pytest.approx(
        [AT_BER] * 2, rel=0.04
    )


@pytest.mark.parametrize(("trials", "max_loss"), [(5, 3), (40, 0.01)])
def test_too_few_trials_do_not_pass(trials, max_loss):
    check = gate(link_spec((8, 8, 8), trials=trials, design="snr_db = 10"), max_loss=max_loss)
    assert (check.verdict, check.passed) == ("undecided", False)
    assert f"{trials} trials are too few" in check.reason
    assert int(check.reason.rpartition(" = ")[2]) >= 100


def test_a_target_that_the_float_design_never_reaches_does_not_pass():
    spec = link_spec((8, 8, 8), trials=20, design="snr_db = -20")
    check = gate(spec.replace(modulator={"levels": 2, "order": 1}), at_ber=1e-3)
    assert (check.verdict, check.passed) == ("unreachable", False)
    assert "float design itself never reaches a BER of 0.001" in check.reason


def test_the_gate_refuses_what_it_cannot_judge():
    with pytest.raises(InputError, match=r"add a \[fixed\] table"):
        gate(link_spec())
    with pytest.raises(InputError, match="at_ber: must be from"):
        gate(link_spec((8, 8, 8)), at_ber=0.5)
