"""Every ECG benchmark in turn: `python -m benchmarks.ecg`."""

from benchmarks.ecg import beats, breathing, command, hrv, memory, quality, rhythm, speed, waves

for benchmark in (beats, quality, waves, rhythm, hrv, breathing, speed, command, memory):
    print(f"\n## {benchmark.__name__}\n", flush=True)
    benchmark.main()
