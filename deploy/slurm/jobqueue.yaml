# One worker job. A variable such as DASK_JOBQUEUE__SLURM__CORES=16 overrides a line.
jobqueue:
  slurm:
    name: mpdist-worker
    cores: 8
    processes: 1
    memory: 32GiB
    walltime: "04:00:00"  # No shorter than the driver's.
    queue: null
    account: null
    interface: null  # Such as ib0.
    shared-temp-directory: "~"  # Holds the key during a run. Every node must see it.
    worker-extra-args: [--no-dashboard, --dashboard-address, "127.0.0.1:0"]
