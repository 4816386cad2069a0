import math

from benchmarks import released


def test_records_that_fell_or_lost_their_figure_are_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(released, "STORED", tmp_path)
    monkeypatch.setenv("PULSEGATE_STORE_FIGURES", "1")
    assert released.compare("set", dict.fromkeys("abcde", 90.0) | {"f": math.nan}, slack=0.1) == []
    monkeypatch.delenv("PULSEGATE_STORE_FIGURES")
    now = {"a": 89.95, "b": 86.0, "c": 99.0, "d": math.nan, "f": 1.0}
    assert released.compare("set", now, slack=0.1) == ["b", "d", "e"]
    assert "b (90.00 to 86.00)" in capsys.readouterr().out
    assert released.compare("set", now, slack=0.1, lower_is_better=True) == ["c", "d", "e"]
