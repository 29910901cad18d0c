"""The benchmarks of `fesctl bench`. Each is a module here with `measure(workload) -> list[Figure]`."""

BENCHMARKS = ("step", "batch", "tracker", "order_search")
