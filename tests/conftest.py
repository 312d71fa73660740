import pytest


@pytest.fixture(autouse=True, scope="session")
def private_configuration(tmp_path_factory):
    """No test reads or makes the user's own signing key."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CONFIG_HOME", str(tmp_path_factory.mktemp("configuration")))
        yield
