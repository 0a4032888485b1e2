import numpy as np
import pytest
from common import points, square, values

from firedrake_ma import DataError
from firedrake_ma.cli import main
from firedrake_ma.cli.data import DataFile

TABLE = "b,a,p,T:0\n0,0,0,1\n0,1,0,3\n1,0,0,1\n1,1,0,3\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text(TABLE)
    np.savetxt("m.txt", [[1, 1.5, 2, 2.5, 3]] * 2)
    np.save("t.npy", np.loadtxt("t.csv", delimiter=",", skiprows=1))


@pytest.mark.parametrize(
    "text", ["t.csv:T:0:columns=a,b", "t.csv:4:columns=2,1", "t.npy:4:columns=2,1", "m.txt:rows=-y"]
)
def test_keywords_follow_the_field(text):
    found, _ = DataFile.parse(text, "--f").on(square())
    assert np.allclose(values(found), 1 + 2 * points(square())[:, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [("t.csv:step=last", "whole number, not 'last'"), ("t.csv:columns=a", "2 different columns")],
)
def test_faulty_keyword_is_refused(text, message):
    with pytest.raises(DataError, match=message):
        DataFile.parse(text, "--f").on(square())


@pytest.mark.usefixtures("titles")
def test_each_file_gets_one_line_however_often_it_is_read(capsys):
    words = "solve square --data t=t.csv:T:0:columns=a,b --f t --g t --size 0.2 -ma_estimate 0"
    assert main(words.split()) == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("read")]
    assert lines == ["read t.csv: column T:0 at columns a, b, over (0, 0) to (1, 1), from 1 to 3"]
