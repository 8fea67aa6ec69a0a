#!/usr/bin/env bash
# Runs a command on 2 + 2 ranks in two new network namespaces, which a virtual cable joins to each other and to
# nothing else. The last line of output is the number of bytes that crossed the cable.
set -euo pipefail
near=192.0.2.1
far=192.0.2.2

case $1 in
"$far")
    # mpirun calls this script in place of ssh. Open MPI tells hosts apart by their names.
    exec ip netns exec far unshare --uts sh -c "hostname far; ${*:2}"
    ;;
--inside)
    shift
    ;;
*)
    exec unshare --map-root-user --net --mount --uts "$0" --inside "$@"
    ;;
esac

hostname near
mount -t tmpfs tmpfs /run
ip netns add far
ip link add cable type veth peer name cable netns far
ip address add "$near/24" dev cable
ip -n far address add "$far/24" dev cable
for device in lo cable; do
    ip link set "$device" up
    ip -n far link set "$device" up
done

mpirun --host "$near:2,$far:2" -n 4 --bind-to none --mca plm_rsh_agent "$0" --mca btl self,tcp \
    --mca btl_tcp_if_include cable --mca oob_tcp_if_include cable "$@"
awk '$1 == "cable:" { print $2 + $10 }' /proc/net/dev
