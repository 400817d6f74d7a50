# From the repository's root, either compile in a Rust image:
#   docker build -f deploy/Dockerfile -t farpixel .
# or take a binary from the host, and pull nothing:
#   deploy/build-binary
#   docker build -f deploy/Dockerfile -t farpixel --build-arg BINARY=deploy/farpixel .
ARG BINARY
ARG RUST_IMAGE=rust:1.95-bookworm
ARG ORIGIN=${BINARY:+host}
ARG TOOLCHAIN=${BINARY:+scratch}

# Docker's classic builder runs every stage, used or not. ONBUILD leaves the work to the chosen one.
FROM ${TOOLCHAIN:-$RUST_IMAGE} AS source
ONBUILD COPY . /source
ONBUILD RUN /source/deploy/build-binary && mv /source/deploy/farpixel /farpixel

FROM scratch AS host
ONBUILD ARG BINARY
ONBUILD COPY ${BINARY} /farpixel

FROM ${ORIGIN:-source} AS binary

FROM scratch
COPY --from=binary /farpixel /farpixel
USER 65532:65532
WORKDIR /work
ENV FARPIXEL_LISTEN=0.0.0.0:50051 FARPIXEL_LOG_FORMAT=json
EXPOSE 50051
HEALTHCHECK --interval=10s --timeout=6s --start-period=10s CMD ["/farpixel", "health"]
ENTRYPOINT ["/farpixel"]
CMD ["serve"]
