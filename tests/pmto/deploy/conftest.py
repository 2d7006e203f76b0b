import sys
import warnings

import pytest

from pmto._cli import main


@pytest.fixture
def command(monkeypatch, capsys):
    def call(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["pmto", *arguments])
        monkeypatch.setattr("signal.signal", lambda *_: None)
        with pytest.raises(SystemExit) as stopped, warnings.catch_warnings(action="always"):
            main()
        printed = capsys.readouterr()
        assert stopped.value.code == status, printed.err
        return printed

    return call
