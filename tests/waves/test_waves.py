import numpy as np
import pytest
from scipy.signal import hilbert

from tests.waves.earths import Earth
from tests.waves.modeller import Modeller
from tests.waves.survey import Survey, lattice
from tests.waves.trial import trial


def arrival(modeller, trace, near):
    """The time of a wavelet's centre of power, and its height."""
    times, power = modeller.interval * np.arange(len(trace)), np.abs(hilbert(trace)) ** 2
    power *= np.abs(times - near) < 0.12
    return np.average(times, weights=power**2), np.sqrt(power.max())


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_step_in_density_reflects_as_an_image_source_does(dimension):
    shape, step, speed, depth, frequency = (20, 41, 25)[:dimension], 20.0, 2000.0, 310.0, 9.0
    layered = np.broadcast_to(np.where(step * np.arange(20) < depth, 1, 1.2), shape[::-1]).T
    modellers = [Modeller(np.full(shape, speed), density, step, 18) for density in (layered, np.ones(shape))]
    stations = np.array([[200.0, 240], [240, 240], [600, 240]])[:, : dimension - 1]
    both, direct = (each.shoot(stations[0], stations[1:], frequency, 0.6) for each in modellers)
    paths = np.hypot([40, 400], 2 * depth)
    found = [arrival(modellers[0], trace, path / speed) for trace, path in zip(both - direct, paths, strict=True)]
    times, heights = np.transpose(found)
    assert times == pytest.approx(paths / speed, abs=0.001)
    assert heights[1] / heights[0] == pytest.approx((paths[0] / paths[1]) ** ((dimension - 1) / 2), rel=0.05)


def test_true_depths_lie_inside_sharp_bars_from_wave_equation_gathers(tmp_path):
    earth = Earth((1400, 4200), seed=0, step=12.5, water=240)
    survey = Survey(earth, lattice(range(1500, 4201, 75)), lattice(range(-100, -1501, -25)), 1.5, 15, towed=True)
    score = trial(survey, (700, 1100), (1800, 3000), tmp_path, "isotropic")
    assert score.mapped == 1
    assert np.all(np.abs(score.errors) < 3 * score.stds)
    assert score.covered >= 0.75  # neighbouring places share their errors, so few are independent
    assert score.error_percent < 0.6
    assert score.std_percent < 0.8
