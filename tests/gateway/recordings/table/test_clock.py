"""Timestamps: holes are gaps, and nothing else is."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.recordings.recording import Notes
from gateway.recordings.table import clock
from gateway.recordings.table.pace import measure_pace
from tests.rigs.recording_files import read, rows, save

N = np.arange(8000)
T = N / 200
NOISE = np.random.default_rng(0).random(len(N))


def stamped(folder, stamps, header="time,ecg\n", **options):
    """Every sample holds the number of its row."""
    return read(save(folder, header + rows("{:.6f},{}", stamps, N[: len(stamps)])), **options)


def in_batches(t, every_s):
    return np.ceil(t / every_s) * every_s


HELD_UP = np.where((T > 10) & (T < 10.6), 10.6 + NOISE.cumsum() * 1e-7, T + 0.002 * NOISE)
CLOCKS = {
    "rounded": (np.round(T * 0.97, 3), T * 0.97, 0.002),
    "jitter": (T + 0.004 * NOISE, T, 0.003),
    "shared": (in_batches(T, 0.035), T, 0.01),
    "whole seconds": (np.floor(T + 0.3), T, 0.01),
    "bursts": (in_batches(T + 1e-4, 0.1) + N % 20 * 2e-5, T, 0.03),
    "held up once": (HELD_UP, T, 0.1),
    "drifting": (T + 0.002 * T**2, T + 0.002 * T**2, 0.01),
    "wandering in whole seconds": (np.floor(T + 0.5 * np.sin(T / 8)), T + 0.5 * np.sin(T / 8), 0.1),
}


@pytest.mark.parametrize("kind", CLOCKS)
def test_rough_clocks_are_followed_without_gaps(tmp_path, kind):
    stamps, truth, tolerance_s = CLOCKS[kind]
    result = stamped(tmp_path, stamps + 1767759832)
    np.testing.assert_array_equal(result.values, N)
    np.testing.assert_allclose(result.times, truth, atol=tolerance_s)
    assert result.gaps == []


@pytest.mark.parametrize("kind", CLOCKS)
def test_a_hole_is_one_gap(tmp_path, kind):
    stamps, truth, tolerance_s = CLOCKS[kind]
    kept = (N < 5000) | (N >= 5700)
    [(start, length)] = stamped(tmp_path, stamps[kept] + 1767759832).gaps
    assert start == pytest.approx(truth[5000], abs=2 * tolerance_s)
    assert length == pytest.approx(truth[5700] - truth[5000], abs=2 * tolerance_s)


def test_even_one_lost_row_is_not_spliced_over(tmp_path):
    kept = N % 97 != 50
    np.testing.assert_allclose(stamped(tmp_path, T[kept]).times, T[kept], atol=1e-6)


def test_lost_sample_numbers_are_a_gap(tmp_path):
    kept = (N < 1000) | (N >= 1010)
    path = save(tmp_path, "seq,ecg\n" + rows("{},{}", N[kept] % 16, NOISE[kept]))
    assert read(path, rate_hz=200).gaps == [pytest.approx((5.0, 0.05))]


@pytest.mark.parametrize("row", [0, 3000, len(N) - 1])
@pytest.mark.parametrize("garbled", [4.0, 99_999.0])
def test_one_garbled_timestamp_moves_nothing(tmp_path, row, garbled):
    result = stamped(tmp_path, np.where(row == N, garbled, T + 100))
    assert result.gaps == []
    assert len(result.values) >= len(N) - 1
    np.testing.assert_allclose(result.times, (result.values - result.values[0]) / 200, atol=1e-6)


def test_a_clock_that_starts_over_is_a_gap_and_a_warning(tmp_path):
    result = stamped(tmp_path, np.concatenate([T[:4000] + 500, T[:4000]]))
    assert result.gaps == [pytest.approx((20, 0), abs=1e-6)]
    assert "jump back" in result.recording.warnings[0]
    assert len(result.recording.longest_segment()[0]) == 4000


def test_timestamps_win_over_a_declared_rate(tmp_path):
    recording = stamped(tmp_path, N / 143, "# Sample rate: ~200 Hz\ntime,ecg\n").recording
    assert recording.rate_hz == 143
    assert "200 Hz" in recording.warnings[0]


@given(st.sampled_from(list(CLOCKS)), st.lists(st.integers(1, 7000), max_size=6, unique=True))
def test_the_times_do_not_depend_on_how_the_rows_are_read(kind, cuts):
    stamps = np.delete(CLOCKS[kind][0], slice(5000, 5700))
    pace = clock.refine(measure_pace(stamps), stamps)

    def spans(pieces):
        followed = clock.follow(((piece, piece) for piece in pieces), pace, Notes())
        return [(span.t, span.rate_hz, len(span.values)) for span in followed]

    assert spans(np.split(stamps, sorted(cuts))) == spans([stamps])


@pytest.mark.parametrize("block_s", [0.001, 0.33, 7.0])
def test_the_samples_do_not_depend_on_the_block_length(tmp_path, block_s):
    stamps = np.delete(CLOCKS["drifting"][0], slice(5000, 5700))
    usual, other = stamped(tmp_path, stamps), stamped(tmp_path, stamps, block_s=block_s)
    np.testing.assert_array_equal(other.values, usual.values)
    np.testing.assert_allclose(other.times, usual.times, atol=1e-9)


def arrivals(rows_a_packet, style, seed, late_s=0.04):
    """The timestamps that a logger gives the rows of packets, each of which is a little late."""
    packet, place = np.divmod(N, rows_a_packet)
    delays = late_s * np.random.default_rng(seed).random(packet[-1] + 1)
    delays[len(delays) // 4] += 0.7
    arrived = np.maximum.accumulate((np.arange(len(delays)) + 1) * rows_a_packet / 200 + delays)[packet]
    within = {"unpacked": place * 3e-5, "shared": 0, "dated back": (place + 1 - rows_a_packet) / 200}[style]
    return 1767759832 + arrived + within


PACKETS = [(size, style) for size in (20, 73) for style in ("unpacked", "shared", "dated back")]


@pytest.mark.parametrize(("size", "style"), [*PACKETS, (5, "unpacked"), (5, "dated back")])
def test_packets_that_arrive_late_leave_the_samples_even(tmp_path, size, style):
    for seed in range(3):
        result = stamped(tmp_path, arrivals(size, style, seed))
        assert (result.gaps, result.recording.warnings) == ([], [])
        np.testing.assert_array_equal(result.values, N)
        np.testing.assert_allclose(np.diff(result.times[::200]), 1, atol=0.004)


@pytest.mark.parametrize(("size", "style"), PACKETS)
def test_one_lost_packet_is_one_gap(tmp_path, size, style):
    lost = 5000 // size
    for seed in range(3):
        gaps = stamped(tmp_path, arrivals(size, style, seed)[N // size != lost]).gaps
        assert gaps == [pytest.approx((lost * size / 200, size / 200), abs=0.04)]


def test_short_recordings_with_rests_between_are_no_packets(tmp_path):
    result = stamped(tmp_path, 1767759832 + T + N // 800 * 56)
    assert result.recording.rate_hz == 200
    assert [length for _, length in result.gaps] == pytest.approx([56] * 9, abs=1e-3)


def test_a_packet_counter_is_not_the_clock_beside_unix_times(tmp_path):
    table = rows("{}\t{}\t{:.6f}", 4410 + N // 20 * 14, NOISE, arrivals(20, "unpacked", 0))
    result = read(save(tmp_path, table), column=1, signal="ppg")
    assert (result.recording.rate_hz, result.gaps) == (pytest.approx(200, abs=0.1), [])
