"""Facts about this process and its machine: libraries, clocks and forks."""
