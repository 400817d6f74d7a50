#!/bin/sh
# Draws every picture in this folder again.
set -eu
cd "$(dirname "$0")/../.."
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
render() { cargo run --quiet --release -- render "$@"; }
tile() { name=$1; shift; render "$@" --size 480x360 -o "docs/images/$name"; }

render examples/telescope.glb --size 1280x800 -o docs/images/telescope.png
tile edges.png examples/telescope.glb --view front --orthographic --edges
tile turntable.gif examples/telescope.glb --frames 30
cargo run --quiet --release -p farpixel-asset --example shell_scan -- "$scratch/shell.nrrd"
tile composite.png "$scratch/shell.nrrd"
tile slice.png "$scratch/shell.nrrd" --mode slice --view front --window -1000,1300
python3 -B docs/images/viewer.py target/release/farpixel "$scratch/shell.nrrd"
