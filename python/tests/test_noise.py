import numpy as np
import pandas as pd
import pytest

import riskbound as rb


class Exponential:
    """What riskbound uses of a frozen law of SciPy's."""

    def ppf(self, level):
        return -2 * np.log1p(-np.asarray(level))


def mean_cost(law, stages=1, cost=lambda noise: noise, **options):
    m = rb.ModelBuilder(stages)
    m.stage_cost(cost(m.noise("z", law=law, samples=256, **options)))
    return rb.solve(m, iterations=2)


@pytest.mark.parametrize("law", [Exponential(), lambda rng: rng.exponential(2), lambda rng, n: rng.exponential(2, n)])
def test_a_law_of_ones_own_is_sampled_and_drawn_afresh(law):
    solution = mean_cost(law)
    assert solution.lower_bound == pytest.approx(2, rel=0.06)
    assert solution.sample["outcomes"] == 256
    assert solution.sample["fresh"]["mean"] == pytest.approx(2, rel=0.15)


def test_a_simulator_may_follow_the_stage_and_draw_elements_together():
    assert mean_cost(lambda rng, stage: 10 * stage + rng.uniform(), 2).lower_bound == pytest.approx(31, abs=0.05)
    twins = mean_cost(lambda rng: [rng.normal()] * 2, cost=lambda z: 1 + abs(z["a"] - z["b"]), index=["a", "b"])
    assert twins.lower_bound == pytest.approx(1)
    with pytest.raises(rb.InputError, match="one value for each element"):
        mean_cost(lambda rng: [1, 2])


def test_coefficients_stand_in_for_their_fit():
    history = pd.Series(np.random.default_rng(1).gamma(9, size=60).cumsum() % 17 + 20)

    def model(**source):
        m = rb.ModelBuilder(3)
        m.stage_cost(rb.maximum(m.noise("flow", samples=4, recent=[25], **source), 28))
        return m.build()

    fitted = model(history=history, fit="autoregressive")
    given = model(coefficients=fitted.coefficients())
    assert rb.solve(given).lower_bound == pytest.approx(rb.solve(fitted).lower_bound, rel=1e-12)


def test_replications_enclose_the_optimum_of_the_law():
    m = rb.ModelBuilder(1)
    order = m.control("order", min=0, cost=1)
    m.stage_cost(4 * rb.maximum(m.noise("demand", law="uniform", min=0, max=8) - order, 0))
    solution = rb.solve(m.build(samples=6), replications=8)
    assert solution.replications["lower_bound"] <= 7 <= solution.replications["upper_bound"]
    assert "For the law itself" in repr(solution)
