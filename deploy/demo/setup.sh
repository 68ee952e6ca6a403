#!/bin/sh
# A federation and simulated data for the Compose demo: one folder a member, under $1.
# The hub runs here for a moment, so that the members can join it.
set -eu
demo=$(dirname "$0")
cd "$1"
[ ! -e analyst/ready ] || { echo "The demo is already set up."; exit 0; }
find north south west analyst hub -mindepth 1 -delete

root=$(mktemp -d)  # the root's key does not outlive this script
fedglm hub init "Simulated study" --address 127.0.0.1:8443 --dataset simulated --root-key "$root/root.key"
mkfifo "$root/ready"
fedglm hub serve >"$root/ready" &
hub=$!
trap 'kill $hub; wait $hub; rm -rf "$root"' EXIT
read -r _ <"$root/ready"
token() {
    fedglm hub invite "$1" --role "$2" | tail -n 1
}

fedglm join "$(token study-team analyst)" --dir analyst
for site in north south west; do
    python "$demo/simulate.py" $site $site/simulated.csv
    fedglm-site join "$(token $site site)" --dir $site --data $site/simulated.csv --analyst study-team \
        --column liver_injury --column drug --column age --column diabetes
done
for site in north south west; do
    fedglm-site accept north south west study-team --config $site/site.toml
    sed -i 's|^state = .*|state = "/srv/state"\nwitness_folder = "/srv/witness"|' $site/site.toml
done
sed -i 's|127.0.0.1:8443|hub:8443|' hub/hub.toml ./*/site.toml analyst/federation.toml
touch analyst/ready
