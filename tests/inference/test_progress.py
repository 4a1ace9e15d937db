import numba
import pytest

from bayes_ssf.progress import stage


@pytest.mark.parametrize("terminal", ["0", "1"])
def test_compiling_gets_one_line_of_its_own_and_only_when_it_happens(terminal, capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", terminal)
    monkeypatch.setenv("COLUMNS", "120")
    double = numba.njit(lambda x: 2 * x)

    def last_screen():
        with stage("Doubling", True):
            double(1), double(1.5)
        return capsys.readouterr().err.rpartition("Doubling")[2]

    assert last_screen().count("Compiling") == 1
    assert "Compiling" not in last_screen()
