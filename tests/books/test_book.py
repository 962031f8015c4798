import numpy as np
import pandas as pd
import pytest

from riskometer.books import attribution
from riskometer.books.book import Book, Position
from riskometer.errors import InputError
from riskometer.forecasting.settings import make_settings
from tests.desk import simulated_closes


def book_of(moves, *sizes):
    positions = [Position(str(number), size, "price") for number, size in enumerate(sizes)]
    return Book(positions, pd.bdate_range("2000-01-03", periods=len(moves)), moves)


@pytest.mark.parametrize("sizes", [(1e6, 2e6), (1e6, -3e5), (-1e6, -1e5), (1e6, -1e6)])
def test_money_goes_to_the_engine_and_back_exactly(sizes):
    moves = np.random.default_rng(0).normal(0, 0.1, (500, 2))
    book = book_of(moves, *sizes)
    np.testing.assert_allclose(
        book.money(book.engine_losses().to_numpy()), (1 - np.exp(moves)) @ sizes, rtol=1e-9
    )


def test_returns_and_prices_make_the_same_book_across_holidays():
    closes, other = simulated_closes(), simulated_closes(seed=1).iloc[np.r_[1:40, 43:299]]
    logs = np.log(closes).diff().dropna()
    losses = [
        Book.from_closes(
            [Position("a", 1e6, kind), Position("b", 1.0, "price")], {"a": values, "b": other}
        ).money_losses()
        for kind, values in (("price", closes), ("return", logs), ("percent", 100 * logs))
    ]
    pd.testing.assert_series_equal(losses[0], losses[1], atol=1e-6)
    pd.testing.assert_series_equal(losses[0], losses[2], atol=1e-6)


def test_shares_of_es_match_the_covariances_of_normal_returns():
    covariance, sizes = np.array([[1, 0.5, 0], [0.5, 1, 0.6], [0, 0.6, 2]]) * 1e-6, np.array([3e6, 1e6, -1e6])
    moves = np.random.default_rng(1).multivariate_normal(np.zeros(3), covariance, 20_000)
    shares = attribution.tail_shares(book_of(moves, *sizes), make_settings("fhs", window=20_000), 0.975)
    np.testing.assert_allclose(shares, sizes * (covariance @ sizes) / (sizes @ covariance @ sizes), atol=0.02)


def test_longin_adds_twins_and_takes_the_root_for_strangers():
    first, second = np.random.default_rng(2).normal(size=(2, 100_000))
    standalone = np.array([3.0, 4.0])
    assert attribution.longin_var(np.column_stack([first, 2 * first]), standalone) == pytest.approx(7)
    assert attribution.longin_var(np.column_stack([first, second]), standalone) == pytest.approx(5, abs=0.1)


def test_one_crash_is_one_worst_period():
    moves = np.zeros((100, 1))
    moves[[30, 70], 0] = -0.2, -0.1
    periods = attribution.worst_periods(book_of(moves, 100.0), 5)
    np.testing.assert_allclose(periods["loss"], 100 * (1 - np.exp([-0.2, -0.1])))


def test_a_move_beyond_the_scale_is_refused():
    with pytest.raises(InputError, match="2000-01-03"):
        book_of(np.array([[0.0, 3.0]]), 2e6, -1e6).engine_losses()
