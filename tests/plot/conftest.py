import pytest

from fpopinion.plot.figures import off_screen


@pytest.fixture(autouse=True)
def no_open_figures():
    with off_screen():
        yield
