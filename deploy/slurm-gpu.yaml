# Site settings for `am24 solve --cluster slurm --device cuda`, in place of slurm.yaml.
# The job script that this makes is tested; it has not run on a GPU.
jobqueue:
  slurm:
    cores: 1             # one thread feeds one GPU
    job-cpu: 4           # the rest decompress chunks
    memory: 64GB         # of the host; the matrix lives in the GPU's
    walltime: "01:00:00"
    queue: gpu
    job-extra-directives: ["--gres=gpu:1"]  # one GPU to a job

am24:
  worker-timeout: 2 hours
