import numpy as np
import pytest

import hetjax as hj

NODES, YEARS = 500, 10


@pytest.fixture(scope="module")
def steady(coarse):
    return hj.solve(coarse)


def masses(steady):
    return (
        steady.walk.spacing * np.array(steady.distribution.density(steady.walk.spacing * np.arange(NODES))).T
    )


@pytest.mark.parametrize("node", [1, 8, 70])
def test_closed_forms_agree_with_stepping(coarse, steady, paper_step, node):
    step, shares = paper_step(coarse), np.asarray(steady.walk.shares)[:, None]
    never_at_floor = masses(steady) / shares
    cohort = never_at_floor * (np.arange(NODES) >= node)
    group = (shares * cohort).sum()
    for _ in range(200 * YEARS):
        never_at_floor[:, 0] = 0
        cohort, never_at_floor = step(cohort), step(never_at_floor)
    assert steady.persistence(group, YEARS) == pytest.approx(
        (shares * cohort)[:, node:].sum() / group, abs=1e-9
    )
    inherited = (shares * never_at_floor)[:, node:].sum() / group
    assert steady.self_made(group, YEARS) == pytest.approx(1 - inherited, abs=1e-9)


def test_closed_forms_agree_with_a_simulated_panel(steady):
    random, walk, people, node, years = np.random.default_rng(0), steady.walk, 60_000, 8, 4
    mass = masses(steady)
    kind, place = np.divmod(random.choice(mass.size, people, p=mass.ravel() / mass.sum()), NODES)
    up, down = map(np.asarray, walk.probabilities())
    leave, began, touched = np.asarray(walk.leaving) / 200, place >= node, place == 0
    for _ in range(200 * years):
        luck, change = random.random((2, people))
        place = np.maximum(place + (luck < up[kind]) - (luck > 1 - down[kind]), 0)
        kind = kind ^ (change < leave[kind])
        touched |= place == 0
    ended, group = place >= node, mass[:, node:].sum()
    for sample, expected in [
        (ended, group),
        (ended[began], steady.persistence(group, years)),
        (touched[ended], steady.self_made(group, years)),
        (kind[place == node] == 0, steady.by_rank(1 - group)["family_share"]),
    ]:
        assert abs(sample.mean() - expected) < 3.5 * np.sqrt(expected * (1 - expected) / len(sample))


def test_growth_by_rank_is_that_of_a_mixture_of_normals(steady):
    local = steady.by_rank(np.array([0.0, 0.99, 0.9999]))
    assert local["sd"][0] == pytest.approx(steady.moments["sd_bottom"])
    assert local["sd"][2] == pytest.approx(steady.moments["sd_top"])
    shocks, chances = np.polynomial.hermite_e.hermegauss(12)
    changes = np.asarray(steady.walk.drift)[:, None] + np.outer(steady.walk.sd, shocks)
    family = float(local["family_share"][1])
    weights = np.outer([family, 1 - family], chances / chances.sum())
    first, second, fourth = ((weights * changes**power).sum() for power in (1, 2, 4))
    assert local["sd"][1] == pytest.approx(np.sqrt(second - first**2))
    assert local["excess_kurtosis"][1] == pytest.approx(fourth / second**2 - 3)


def test_limits(steady):
    assert steady.persistence(1.0, YEARS) == pytest.approx(1, abs=1e-9)
    assert steady.persistence(0.01, 2000) == pytest.approx(0.01, abs=1e-5)
    assert steady.self_made(0.01, 2000) == pytest.approx(1, abs=1e-9)


def test_bad_requests_are_refused(steady):
    for ask, message in [
        (lambda: steady.persistence(10, 34), "fraction must be in"),
        (lambda: steady.self_made(0.01, -1), "years must be finite and at least one time step"),
        (lambda: steady.self_made(0.01, float("nan")), "years must be finite"),
        (lambda: steady.by_rank([0.5, 99]), "rank must be in"),
    ]:
        with pytest.raises(hj.ModelError, match=message):
            ask()
