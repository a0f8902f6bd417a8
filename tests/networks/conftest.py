import importlib
import sys

import pypsa
import pytest


@pytest.fixture(autouse=True)
def offline():
    with pypsa.option_context("general.allow_network_requests", False):
        yield


@pytest.fixture
def referee(shared, monkeypatch):
    monkeypatch.syspath_prepend(shared / "referee")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    return importlib.import_module("pypsa_case")
