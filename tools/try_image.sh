#!/usr/bin/env bash
# Build deploy/Dockerfile with Buildah on a base of Debian's packages, and run the demonstration's commands in it.
# It needs root, buildah, iproute2 and mmdebstrap. The arguments go to mmdebstrap, as a mirror or a file of sources.
set -euo pipefail
cd "$(dirname "$0")/.."
folder=$(mktemp -d)
network=fedglm-image-$$
trap 'ip netns pids $network 2>/dev/null | xargs -r kill -9; ip netns delete $network; rm -rf "$folder"' EXIT
export BUILDAH_ISOLATION=chroot
buildah=(buildah --root "$folder/images" --runroot "$folder/run" --storage-driver vfs)

ip netns add $network
ip -n $network link set lo up
mmdebstrap --quiet --variant=minbase --include=python3-venv,python-is-python3 bookworm "$folder/base.tar" "$@"
base=$("${buildah[@]}" from scratch)
"${buildah[@]}" add --quiet "$base" "$folder/base.tar" /
# pip trusts what this machine trusts, in case a proxy inspects TLS.
"${buildah[@]}" copy --quiet "$base" /etc/ssl/certs/ca-certificates.crt /etc/pip.crt
"${buildah[@]}" config --env PATH=/usr/sbin:/usr/bin --env PIP_CERT=/etc/pip.crt "$base"
"${buildah[@]}" commit --quiet "$base" localhost/debian-python
"${buildah[@]}" build --quiet --build-arg BASE=localhost/debian-python --tag fedglm-demo --file deploy/Dockerfile .

# One container plays every member, as the image's user, in a network that has only loopback.
printf '127.0.0.1 localhost hub\n' >"$folder/hosts"
ip netns exec $network "${buildah[@]}" run --volume "$folder/hosts:/etc/hosts:ro" "$("${buildah[@]}" from fedglm-demo)" \
    bash -ec '
        [ "$(id -u)" = 10001 ]
        sh /srv/demo/setup.sh /srv/out >/dev/null
        cd /srv/out
        trap "kill \$(jobs -p); wait" EXIT
        fedglm hub serve 2>/dev/null &
        for site in north south west; do
            sed -i -E "s#/srv/(state|witness)#&/$site#" $site/site.toml
            fedglm-site serve --config $site/site.toml 2>/dev/null &
        done
        for site in north south west; do
            timeout 60 sh -c "until fedglm-site status --config $site/site.toml >/dev/null; do sleep 1; done"
        done
        XDG_STATE_HOME=/tmp sh /srv/demo/analyse.sh analyst/federation.toml'
