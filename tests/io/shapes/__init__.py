import pytest

pytest.register_assert_rewrite("tests.io.shapes.writers")
