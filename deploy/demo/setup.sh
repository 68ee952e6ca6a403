#!/bin/sh
# Certificates, configurations and simulated data for the Compose demo: one folder a member, under $1.
set -eu
demo=$(dirname "$0")
cd "$1"
[ ! -e analyst/outbound.toml ] || { echo "The demo is already set up."; exit 0; }
find north south west analyst relay -mindepth 1 -delete

ca=$(mktemp -d)  # the authority's key does not outlive this script
trap 'rm -rf "$ca"' EXIT
fedglm ca init "Simulated study" --dir "$ca" --no-passphrase
admit() {
    fedglm ca sign "$1"/*.csr --role "$2" --dir "$ca"
    cp "$ca/ca.crt" "$ca/revoked.crl" "$1"
}

for site in north south west; do
    python "$demo/simulate.py" $site $site/simulated.csv
    fedglm-site init $site --dir $site --dataset simulated --data $site/simulated.csv --listen 0.0.0.0:7443 \
        --partner north --partner south --partner west --analyst study-team \
        --column liver_injury --column drug --column age --column diabetes
    admit $site site
    sed -i 's|^state = .*|state = "/srv/state"\nwitness_folder = "/srv/witness"|' $site/site.toml
    sed 's|^listen = .*|relay = "relay:7443"|' $site/site.toml >$site/outbound.toml
done

fedglm request relay --role relay --dir relay
admit relay relay
cat >relay/relay.toml <<TOML
listen = "0.0.0.0:7443"
state = "/srv/state"
tls = {ca = "ca.crt", certificate = "relay.crt", key = "relay.key", revocations = "revoked.crl"}
TOML

fedglm request study-team --dir analyst
admit analyst analyst
cd analyst
federation="fedglm federation --dataset simulated --certificate study-team.crt --key study-team.key"
$federation --site north=north:7443 --site south=south:7443 --site west=west:7443
$federation --site north --site south --site west --relay relay:7443 --out outbound.toml
