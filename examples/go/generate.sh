#!/bin/sh
# Writes the API's Go stubs into farpixelv1/. Needs protoc, protoc-gen-go and protoc-gen-go-grpc.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
cd "${1:-$here/../../proto}"

# The .proto files name no Go package, so M flags put them all in one.
options=module=triangle
for file in farpixel/v1/*.proto; do
    options="$options,M$file=triangle/farpixelv1"
done
protoc -I. --go_out="$here" --go_opt="$options" \
    --go-grpc_out="$here" --go-grpc_opt="$options" farpixel/v1/*.proto
