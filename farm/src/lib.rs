//! The render farm: jobs and workers on NATS JetStream.
#![forbid(unsafe_code)]
