#!/bin/sh
# Checks and builds the example as OUT, on Debian's Go libraries and with no network:
#   apt-get install golang-go golang-google-grpc-dev golang-github-golang-protobuf-1-5-dev \
#       protobuf-compiler protoc-gen-go protoc-gen-go-grpc
set -eu
here=$(cd "$(dirname "$0")" && pwd)
out=$(realpath "${1:?usage: build.sh OUT}")

# Debian's libraries are a GOPATH, in which a package must lie at its import path.
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$work/src/triangle"
cp "$here/main.go" "$here/generate.sh" "$work/src/triangle"
cd "$work/src/triangle"
export GO111MODULE=off GOPATH="$work:/usr/share/gocode"

sh generate.sh "$here/../../proto"
gofmt main.go | diff main.go -
go vet .
go build -o "$out" .
