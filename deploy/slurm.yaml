# Site settings for `am24 solve --cluster slurm`. Copy to ~/.config/dask/ and edit.
jobqueue:
  slurm:
    cores: 16            # one worker to a job, with a thread for each core
    memory: 64GB         # about 60% of it holds the matrix
    walltime: "01:00:00" # workers retire shortly before this, and are replaced
    queue: null          # the partition
    account: null
    interface: null      # ib0, where there is InfiniBand
    job-script-prologue: []  # such as ["module load python"]

am24:
  worker-timeout: 2 hours  # how long the queue may keep every job waiting
