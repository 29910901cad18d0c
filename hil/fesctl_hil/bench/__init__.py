"""The benchmarks of `fesctl bench`. Each is a module here with `measure(workload) -> list[Figure]`."""

# Those of the control loop, which run by default and together take about a minute.
USUAL = ("step", "batch", "tracker", "frame", "response", "commands")
BENCHMARKS = (*USUAL, "general_path", "instruction_sets", "order_search", "activity", "video")
