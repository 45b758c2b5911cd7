"""Arrays, tracing, devices, memory and the iterative solvers: where and how the work runs."""
