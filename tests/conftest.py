import pytest
from threadpoolctl import threadpool_limits

REPORT_FAULTS = "error:in the report"  # for users they are only warnings


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True, scope="session")
def _faults_in_reports_fail_the_commands_that_tests_start():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONWARNINGS", REPORT_FAULTS)
        yield


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", REPORT_FAULTS)
