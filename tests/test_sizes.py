import pytest

from tests.sizes import assert_holds_size


@pytest.mark.parametrize(("share", "draws"), [(0.08, 500), (0.012, 500), (0.05, 60)])
def test_the_check_of_a_size_fails_when_it_is_off_or_the_draws_are_few(share, draws):
    assert_holds_size(0.05)
    with pytest.raises(AssertionError, match="may be"):
        assert_holds_size(share, draws)
