#!/bin/sh
# Runs a command beside a Slurm cluster of one node. Start it in namespaces of its own: their end is the daemons' too.
#
#   unshare --net --uts --pid --fork --mount-proc --kill-child slurm.sh STATE-DIR COMMAND...
set -eu
state=$1
shift
hostname localhost
ip link set lo up
ip link add inner type veth peer name outer # Slurm resolves no name without an address besides loopback
ip address add 198.18.0.1/24 dev inner
ip link set inner up
export SLURM_CONF="$state/slurm.conf"
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/pgid
MpiDefault=none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
StateSaveLocation=$state
SlurmdSpoolDir=$state
SlurmctldPidFile=$state/controller.pid
SlurmdPidFile=$state/node.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=ALL Default=YES State=UP
CONF
slurmctld -D >"$state/controller.log" 2>&1 &
slurmd -D >"$state/node.log" 2>&1 &
for _ in $(seq 100); do
	sinfo --noheader --format=%T 2>/dev/null | grep -qx idle && break
	sleep 0.2
done
"$@"
