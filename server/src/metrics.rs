//! The server's Prometheus metrics. No label holds anything that a caller chose.

use crate::shares::Commons;
use farpixel_proto::GetServerInfoResponse;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

#[derive(Debug)]
pub(crate) struct Metrics {
    pub connections: Gauge,
    pub open_calls: Gauge,
    pub calls: Counter,
    pub frames: Counter,
    pub queued_work: Gauge,
    pub running_work: Gauge,
    pub work_seconds: Histogram,
    refusals: Family<[(&'static str, &'static str); 1], Counter>,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            connections: Gauge::default(),
            open_calls: Gauge::default(),
            calls: Counter::default(),
            frames: Counter::default(),
            queued_work: Gauge::default(),
            running_work: Gauge::default(),
            work_seconds: Histogram::new(exponential_buckets(0.000_25, 4.0, 10)),
            refusals: Family::default(),
        }
    }
}

impl Metrics {
    pub fn refused(&self, reason: &'static str) {
        self.refusals.get_or_create(&[("reason", reason)]).inc();
    }

    /// All of them, in the OpenMetrics text format.
    pub fn encode(&self, info: &GetServerInfoResponse, commons: &Commons) -> String {
        let mut all = Registry::with_prefix("farpixel");
        let gauge = |value: u64| ConstGauge::new(i64::try_from(value).unwrap_or(i64::MAX));
        all.register("devices", "Devices that exist", gauge(info.devices));
        all.register("memory_bytes", "Bytes charged to devices", gauge(info.memory_bytes));
        all.register("memory_limit_bytes", "The memory limit", gauge(info.max_memory_bytes));
        all.register("message_bytes", "Bytes charged for messages", gauge(commons.messages.used()));
        all.register(
            "call_bytes",
            "Bytes charged for connections and calls",
            gauge(commons.calls.used()),
        );
        all.register(
            "window_bytes",
            "Bytes promised in HTTP/2's windows",
            gauge(commons.windows.used()),
        );
        all.register("passes", "Passes drawn", ConstCounter::new(info.passes));
        all.register("frames", "Frames sent to watchers", self.frames.clone());
        all.register("connections", "Open connections", self.connections.clone());
        all.register("open_calls", "Open calls and streams", self.open_calls.clone());
        all.register("calls", "Calls and streams let in", self.calls.clone());
        all.register(
            "queued_work",
            "Calls that wait for memory or for their turn",
            self.queued_work.clone(),
        );
        all.register(
            "running_work",
            "Calls, batches, files and frames in progress",
            self.running_work.clone(),
        );
        all.register(
            "work_seconds",
            "Time of a call or batch, with its wait",
            self.work_seconds.clone(),
        );
        all.register("refusals", "Refusals by HRESULT or other reason", self.refusals.clone());
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &all)
            .expect("a string takes any text");
        text
    }
}

/// Adds one to a gauge for as long as it lives.
#[derive(Debug)]
pub(crate) struct Counted(Gauge);

impl Counted {
    pub fn new(gauge: &Gauge) -> Self {
        gauge.inc();
        Self(gauge.clone())
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.dec();
    }
}
