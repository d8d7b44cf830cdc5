# The examples are fitted once, into a folder that tests/models shares.
from tests.models.conftest import model, results  # noqa: F401
