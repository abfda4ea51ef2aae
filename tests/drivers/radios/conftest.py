import pytest

from tests.drivers.radios.bench import Bench


@pytest.fixture
def bench(libiio):
    """Makes a `Bench`, and closes it with the test."""
    made = []

    def make(*arguments, **keys):
        made.append(Bench(*arguments, **keys))
        return made[-1]

    yield make
    for each in made:
        each.close()
