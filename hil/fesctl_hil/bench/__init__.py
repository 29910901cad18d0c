"""The benchmarks of `fesctl bench`. Each is a module here with `measure(workload) -> list[Figure]`."""

BENCHMARKS = (
    "step",
    "batch",
    "general_path",
    "instruction_sets",
    "tracker",
    "order_search",
    "frame",
    "response",
    "commands",
    "activity",
    "video",
)
