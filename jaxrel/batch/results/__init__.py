"""Store a sweep's results, so that a stopped run can resume."""
