#!/usr/bin/env bash
# Runs a command beside a real one-node SLURM, for testing: deploy/one-node-slurm.sh COMMAND...
# All of it lives in a network namespace of its own, with only loopback, and in one temporary
# directory. Needs root, and Debian's slurm-wlm, slurm-wlm-torque, munge and iproute2.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

for program in unshare ip munged slurmctld slurmd sbatch qsub; do
  command -v "$program" >/dev/null || {
    echo "$program is missing: apt-get install slurm-wlm slurm-wlm-torque munge iproute2" >&2
    exit 2
  }
done
if [ -z "${AM24_TEST_SLURM:-}" ]; then
  AM24_TEST_SLURM=1 exec unshare --net "$0" "$@"
fi

ip link set lo up
# With 127.0.0.1 alone, the resolver takes the machine to have no IPv4, and SLURM resolves nothing.
ip address add 127.0.0.2/8 dev lo

state=$(mktemp -d)
daemons=()
stop() {
  timeout 10 scancel --user="$(id -un)" 2>/dev/null || true
  for _ in $(seq 20); do
    [ -z "$(timeout 5 squeue --noheader 2>/dev/null)" ] && break
    sleep 0.5
  done
  kill "${daemons[@]}" 2>/dev/null || true
  wait
  rm -rf "$state"
}
export SLURM_CONF=$state/slurm.conf
trap stop EXIT

chmod 755 "$state"
mkdir "$state/controller" "$state/node"
(umask 077 && head -c 1024 /dev/urandom >"$state/munge.key")
node=$(hostname -s)
cat >"$SLURM_CONF" <<CONF
ClusterName=am24
SlurmctldHost=$node(127.0.0.1)
SlurmUser=$(id -un)
AuthType=auth/munge
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=2
NodeName=$node NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES State=UP
PartitionName=closed Nodes=ALL State=DOWN
CONF

munged --foreground --force --key-file="$state/munge.key" --socket="$state/munge.socket" \
  --pid-file="$state/munged.pid" --seed-file="$state/munged.seed" >"$state/munged.log" 2>&1 &
daemons+=($!)
for _ in $(seq 50); do [ -S "$state/munge.socket" ] || sleep 0.1; done
slurmctld -D >"$state/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D >"$state/slurmd.log" 2>&1 &
daemons+=($!)

for _ in $(seq 60); do
  if [ "$(sinfo --noheader --partition=main --format=%T 2>/dev/null)" = idle ]; then
    "$@"
    exit
  fi
  sleep 0.5
done
echo "SLURM did not come up:" >&2
tail -n 20 "$state"/*.log >&2
exit 1
