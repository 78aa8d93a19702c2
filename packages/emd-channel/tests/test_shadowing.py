"""Tolerances are four standard errors; for a correlation r that is (1 - r^2) / sqrt(samples)."""

import numpy as np
import pint
import pytest
from scipy import stats

from emd16 import channel

Q = pint.get_application_registry().Quantity
OPEN = channel.hexagonal_layout(Q(1.5, "km"), wrap_around=False)
NODES = 50.0 * np.array(list(np.ndindex(60, 60))) * 4 - 3000  # too far apart to share a node


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


@pytest.mark.parametrize("offset", [(0, 0), (25, 0), (25, 25), (7, 41)])
def test_shadowing_is_normal_with_the_same_spread_everywhere(offset):
    values = channel.ShadowingField(OPEN, site_correlation=0, seed=1).sample(NODES + offset)
    assert values.std() == pytest.approx(1, abs=4 / np.sqrt(2 * values.size))
    assert stats.kstest(values.ravel(), "norm").pvalue > 0.001


def test_shadowing_between_nodes_follows_equation_25():
    field = channel.ShadowingField(OPEN, seed=2)
    s3, s2, s0, s1 = field.sample(np.array([[0, 0], [50, 0], [0, 50], [50, 50]]) - 200.0)
    u, v = 0.2, 0.7
    expected = np.sqrt(1 - u) * (s0 * np.sqrt(v) + s3 * np.sqrt(1 - v))
    expected += np.sqrt(u) * (s1 * np.sqrt(v) + s2 * np.sqrt(1 - v))
    assert field.sample(np.array([[50 * u, 50 * v]]) - 200)[0] == pytest.approx(expected)


@pytest.mark.parametrize("wrap_around", [False, True])
@pytest.mark.parametrize(("steps", "expected"), [(0.2, 0.95), (0.5, 0.78), (1, 0.39), (2, 0.01)])
def test_shadowing_decorrelates_over_distance(wrap_around, steps, expected):
    layout = channel.hexagonal_layout(Q(1, "km"), wrap_around=wrap_around)
    rng = np.random.default_rng(3)
    field = channel.ShadowingField(layout, distance=Q(12, "m"), site_correlation=0, seed=3)
    here, heading = layout.scatter(4000, rng), rng.uniform(0, 2 * np.pi, 4000)
    there = here + 12 * steps * np.column_stack([np.cos(heading), np.sin(heading)])
    assert correlation(field.sample(here), field.sample(there)) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("wanted", [0, 0.5, 0.8])
def test_sites_are_correlated_as_asked(wanted):
    values = channel.ShadowingField(OPEN, site_correlation=wanted, seed=4).sample(NODES + 13)
    pairs = np.corrcoef(values.T)[np.triu_indices(19, 1)]
    assert pairs == pytest.approx(wanted, abs=4 / np.sqrt(len(NODES)))
    assert values.std() == pytest.approx(1, abs=4 / np.sqrt(2 * len(NODES)))


@pytest.mark.parametrize(
    "layout",
    [
        channel.hexagonal_layout(Q(1.5, "km")),
        channel.hexagonal_layout(Q(333, "m"), sites=7),
        channel.hexagonal_layout(Q(500, "m"), sites=1),
        channel.manhattan_layout(),
    ],
)
def test_shadowing_has_no_seam_at_the_wrap_around(layout):
    field = channel.ShadowingField(layout, seed=5)
    assert field.spacing == pytest.approx(50, rel=0.05)
    walk = np.arange(0, 20_000, 1.0)[:, None] * [0.6, 0.8] + 0.3
    wrapped = layout.wrap(walk)
    assert (np.abs(np.diff(wrapped, axis=0)).max(axis=1) > 100).sum() >= 2
    np.testing.assert_allclose(field.sample(wrapped), field.sample(walk), atol=1e-5)
    # In a step of 1 m the weights move by at most 0.17, and a fresh draw would move by 1.4 rms.
    assert np.abs(np.diff(field.sample(wrapped), axis=0)).max() < 1


def test_a_seed_names_a_field():
    seed = np.random.SeedSequence(6, spawn_key=(1,))
    first, again, other = (
        channel.ShadowingField(OPEN, site_correlation=0, seed=s).sample(NODES)
        for s in (seed, seed, np.random.SeedSequence(6, spawn_key=(2,)))
    )
    assert np.array_equal(first, again)
    assert abs(correlation(first, other)) < 4 / np.sqrt(first.size)


def test_shadowing_refuses_bad_input():
    with pytest.raises(ValueError, match="site_correlation"):
        channel.ShadowingField(OPEN, site_correlation=1.5, seed=1)
    with pytest.raises(ValueError, match="seed"):
        channel.ShadowingField(OPEN, seed=-1)
    with pytest.raises(ValueError, match="at most 40 m"):
        channel.ShadowingField(channel.hexagonal_layout(Q(80, "m"), sites=1), seed=1)
