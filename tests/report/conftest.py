import pytest


@pytest.fixture(autouse=True)
def reports_on(monkeypatch):
    monkeypatch.delenv("HIL_REPORT", raising=False)
