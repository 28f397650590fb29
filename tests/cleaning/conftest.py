import functools

import pytest

from benchmarks.field_faults import random_site


@pytest.fixture(scope="session")
def site():
    """Returns the modelled site of a seed."""
    return functools.cache(lambda seed: random_site(100 + seed))
