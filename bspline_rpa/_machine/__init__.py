"""Arrays, devices, threads, memory and the progress display: where and how the work runs."""
