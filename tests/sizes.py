"""One check of a test's size, strict enough to fail."""

from scipy import stats

# With so many draws, a true size of 5% passes 99.6% of the time.
DRAWS = 500


def assert_holds_size(share, draws=DRAWS, least=0.01):
    """Hold that a share of rejections at 5% rules out true sizes of 10% and ``least``.

    Either of those passes at most one time in twenty, however few the draws are.
    """
    count = round(share * draws)
    assert stats.binom.cdf(count, draws, 0.10) <= 0.05, f"{share:.3f} may be 10%"
    assert stats.binom.sf(count - 1, draws, least) <= 0.05, (
        f"{share:.3f} may be too low"
    )
