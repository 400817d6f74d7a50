//! The flags that limit what callers may use.

use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use farpixel_server::Settings;

#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Limits")]
pub struct LimitArgs {
    /// Memory for all callers, such as 512M or 8G [default: 3/4 of the machine's or cgroup's]
    #[arg(long, env = "FARPIXEL_MEMORY_LIMIT", value_name = "SIZE", value_parser = size)]
    memory_limit: Option<u64>,
    /// Memory for the devices of one token
    #[arg(long, env = "FARPIXEL_TOKEN_MEMORY_LIMIT", value_name = "SIZE", value_parser = size)]
    token_memory_limit: Option<u64>,
    /// Memory for one device
    #[arg(long, env = "FARPIXEL_DEVICE_MEMORY_LIMIT", value_name = "SIZE", value_parser = size)]
    device_memory_limit: Option<u64>,
    /// Devices in all [default: 1024]
    #[arg(long, env = "FARPIXEL_MAX_DEVICES", value_name = "N", value_parser = count())]
    max_devices: Option<usize>,
    /// Devices of one token
    #[arg(long, env = "FARPIXEL_MAX_TOKEN_DEVICES", value_name = "N", value_parser = count())]
    max_token_devices: Option<usize>,
    /// Objects of one device [default: 4194304]
    #[arg(long, env = "FARPIXEL_MAX_OBJECTS", value_name = "N", value_parser = count())]
    max_objects: Option<usize>,
    /// Open calls and streams of one token [default: 4096]
    #[arg(long, env = "FARPIXEL_MAX_TOKEN_CALLS", value_name = "N", value_parser = count())]
    max_token_calls: Option<usize>,
    /// Open connections [default: 1000]
    #[arg(long, env = "FARPIXEL_MAX_CONNECTIONS", value_name = "N", value_parser = count())]
    max_connections: Option<usize>,
    /// Remove a device whose pass takes longer [default: 300]
    #[arg(long, env = "FARPIXEL_DRAW_TIMEOUT", value_name = "SECONDS", value_parser = seconds)]
    draw_timeout: Option<Duration>,
    /// Fail a shader or a file that takes longer to compile or to read [default: 300]
    #[arg(long, env = "FARPIXEL_PARSE_TIMEOUT", value_name = "SECONDS", value_parser = seconds)]
    parse_timeout: Option<Duration>,
    /// Shed a call that has waited this long for memory or for its turn [default: 300]
    #[arg(long, env = "FARPIXEL_QUEUE_TIMEOUT", value_name = "SECONDS", value_parser = seconds)]
    queue_timeout: Option<Duration>,
    /// Destroy a device that is left alone for this long [default: 600]
    #[arg(long, env = "FARPIXEL_IDLE_TIMEOUT", value_name = "SECONDS", value_parser = seconds)]
    idle_timeout: Option<Duration>,
}

fn count() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..)
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|duration| !duration.is_zero()).ok_or("give a number of seconds above 0")
}

/// K, M, G and T are powers of 1024, with or without `B` or `iB`.
pub fn size(text: &str) -> Result<u64, &'static str> {
    let text = text.to_ascii_uppercase();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let prefix = unit.strip_suffix("IB").or(unit.strip_suffix('B')).unwrap_or(unit);
    let power = ["", "K", "M", "G", "T"].iter().position(|known| *known == prefix);
    let bytes = power
        .zip(number.trim().parse::<f64>().ok())
        .map(|(power, number)| number * (1u64 << (10 * power)) as f64);
    bytes
        .filter(|&bytes| bytes >= 1.0)
        .map(|bytes| bytes as u64)
        .ok_or("give a size such as 512M or 8G")
}

impl LimitArgs {
    pub fn apply(&self, mut settings: Settings) -> Settings {
        macro_rules! apply {
            ($($name:ident)+) => { $(settings.$name = self.$name.unwrap_or(settings.$name);)+ };
        }
        apply!(memory_limit token_memory_limit device_memory_limit);
        apply!(draw_timeout parse_timeout queue_timeout idle_timeout);
        apply!(max_devices max_token_devices max_objects max_token_calls max_connections);
        settings
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_binary_units_in_any_spelling() {
        for (text, bytes) in [
            ("4096", 4096),
            ("2k", 2048),
            ("512M", 512 << 20),
            ("1.5 GiB", 3 << 29),
            ("8gb", 8 << 30),
        ] {
            assert_eq!(size(text), Ok(bytes));
        }
        for bad in ["", "0", "-1G", "G", "12Q", "inf", "1é"] {
            assert!(size(bad).is_err(), "{bad}");
        }
    }
}
