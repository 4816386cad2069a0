import asyncio
import time
from itertools import pairwise

from gateway.common.tasks import follow, running


async def test_a_follower_that_is_woken_without_end_still_rests():
    wake, done, starts_s = asyncio.Event(), asyncio.Event(), []

    async def step():
        starts_s.append(time.monotonic())
        await asyncio.sleep(0.01)
        (wake if len(starts_s) < 4 else done).set()

    async with running(follow(step, 3600, wake), "follow"):
        await done.wait()
    assert all(later - earlier > 0.08 for earlier, later in pairwise(starts_s))
