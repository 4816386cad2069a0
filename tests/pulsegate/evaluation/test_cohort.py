import numpy as np

from pulsegate.evaluation.cohort import cut, find_recordings
from pulsegate.evaluation.segment import Segment


def clock(seconds, start_s=0):
    """Each sample holds its own time."""
    return Segment(start_s + np.arange(seconds * 10) / 10, 10)


def spans(segments):
    return [(each.values[0], each.seconds) for each in segments]


def test_the_first_recording_enrolls_and_later_ones_probe_after_settling():
    person = cut("ann", [clock(60), clock(20, 100), clock(6, 200), clock(40, 300)])
    assert spans(person.enrollments) == [(0, 20)]
    assert spans(person.probes) == [(105, 10), (200, 6), (305, 10), (325, 10)]
    assert not person.one_sitting


def test_a_lone_recording_is_split_by_time():
    person = cut("ann", [clock(60)], enrollments=3)
    assert (spans(person.enrollments), spans(person.probes)) == ([(0, 20)], [(25, 10), (45, 10)])
    assert person.one_sitting
    assert cut("ann", [clock(22)]).probes == []


def test_one_recording_is_always_left_to_probe():
    person = cut("ann", [clock(20), clock(20, 100), clock(20, 200)], enrollments=5)
    assert (spans(person.enrollments), spans(person.probes)) == ([(0, 20), (100, 20)], [(205, 10)])


def test_recordings_come_in_the_order_of_their_numbers_without_their_companions(tmp_path):
    for name in (
        "a/r10.hea",
        "a/r10.dat",
        "a/r10.atr",
        "a/R2.csv",
        "a/.DS_Store",
        "a/README.md",
        "b/x.txt",
        ".git/x",
    ):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    found = {person: [path.name for path in paths] for person, paths in find_recordings(tmp_path).items()}
    assert found == {"a": ["R2.csv", "r10.hea"], "b": ["x.txt"]}
