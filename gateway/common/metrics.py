"""Everything that /metrics reports, beside the library's own figures on the process."""

import asyncio
import logging

from prometheus_client import Counter, Gauge, Histogram

log = logging.getLogger(__name__)

BLOCKS = Counter("pulsegate_blocks", "Blocks of samples processed")
DROPS = Counter("pulsegate_drops", "Messages dropped because a queue was full", ["queue"])
DROPPED_BYTES = Counter("pulsegate_dropped_bytes", "Bytes from sensors that were no part of any frame")
MALFORMED = Counter("pulsegate_malformed_messages", "Bus messages that could not be used")
GAPS = Counter("pulsegate_gaps", "Breaks in a signal", ["reason"])
RECONNECTS = Counter("pulsegate_reconnects", "Connections lost", ["peer"])
ATTEMPTS = Counter("pulsegate_attempts", "Captures that ended", ["result"])
OWNED = Gauge("pulsegate_owned_devices", "Devices that this process owns")
SHED = Gauge("pulsegate_shed_devices", "Owned devices that go unprocessed because the process is overloaded")
BLOCK_SECONDS = Gauge("pulsegate_block_seconds", "The length of the blocks that this process sends")
WAITING_POINTS = Gauge("pulsegate_waiting_points", "Posted points that are not processed yet")
WAITING_BATCHES = Gauge("pulsegate_waiting_batches", "Posted batches that are not processed yet")
TASKS = Gauge("pulsegate_tasks", "Tasks on the event loop")
LAG = Histogram(
    "pulsegate_lag_seconds",
    "From a block's last sample to its processing",
    buckets=(0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30),
)

_REPORT_S = 10


async def watch_process() -> None:
    """Counts the tasks, and logs what was dropped, for those who collect no metrics. Runs until canceled."""
    loop = asyncio.get_running_loop()
    TASKS.set_function(lambda: len(asyncio.all_tasks(loop)))
    reported = _drops()
    while True:
        await asyncio.sleep(_REPORT_S)
        before, reported = reported, _drops()
        for queue, total in reported.items():
            if count := total - before.get(queue, 0):
                log.warning("Dropped %d from the '%s' queue: its receiver is too slow, or away", count, queue)


def _drops() -> dict[str, float]:
    samples = [sample for family in DROPS.collect() for sample in family.samples]
    return {sample.labels["queue"]: sample.value for sample in samples if sample.name.endswith("_total")}
