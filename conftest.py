"""What the examples in the docstrings take for granted."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import relaynb


@pytest.fixture(autouse=True, scope="session")
def _usual_imports(doctest_namespace):
    doctest_namespace.update(np=np, relaynb=relaynb)
    yield
    plt.close("all")
