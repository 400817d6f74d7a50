//! A [`Refusal`] as text, and as the details of a gRPC status.

use crate::{Hresult, Refusal, SourceLocation};
use std::collections::HashMap;
use std::fmt;
use std::time::Duration;
use tonic::metadata::MetadataMap;
use tonic::{Code, Status};
use tonic_types::{BadRequest, ErrorDetail, ErrorInfo, RetryInfo, StatusExt};

const DOMAIN: &str = "farpixel";
const PREFIX: &str = "HRESULT_";

impl Hresult {
    /// Windows's name for it, such as `E_INVALIDARG`.
    pub fn name(self) -> &'static str {
        self.as_str_name().trim_start_matches(PREFIX)
    }
}

impl Refusal {
    /// What its text says before the message.
    fn heading(&self) -> String {
        let call = if self.call.is_empty() { String::new() } else { format!("{}: ", self.call) };
        let rule =
            if self.rule.is_empty() { String::new() } else { format!(" (rule {})", self.rule) };
        format!("{call}{}{rule}: ", self.hresult().name())
    }

    /// The status of an RPC that failed for this reason.
    pub fn to_status(&self, code: Code) -> Status {
        Status::with_error_details_vec(code, self.status_message(), self.details())
    }

    /// The status of an RPC of which nothing ran, and that may be sent again after `delay`.
    pub fn to_status_with_retry(&self, code: Code, delay: Duration) -> Status {
        let mut details = self.details();
        details.push(RetryInfo::new(Some(delay)).into());
        // gRPC's own retries read this, as a signed 32-bit number.
        let milliseconds = i32::try_from(delay.as_nanos().div_ceil(1_000_000)).unwrap_or(i32::MAX);
        let mut trailers = MetadataMap::new();
        trailers.insert("grpc-retry-pushback-ms", milliseconds.into());
        Status::with_error_details_vec_and_metadata(code, self.status_message(), details, trailers)
    }

    fn status_message(&self) -> String {
        let index = self.command_index.map(|index| format!("command {index}, "));
        format!("{}{self}", index.unwrap_or_default())
    }

    fn details(&self) -> Vec<ErrorDetail> {
        let place = self.location.as_ref();
        let metadata = [
            ("hresult", Some(format!("{:#010X}", self.hresult))),
            ("rule", Some(self.rule.clone())),
            ("call", Some(self.call.clone())),
            ("command_index", self.command_index.map(|index| index.to_string())),
            ("file", place.map(|place| place.file.clone())),
            ("line", place.map(|place| place.line.to_string())),
            ("column", place.map(|place| place.column.to_string())),
        ];
        let metadata: HashMap<String, String> = metadata
            .into_iter()
            .filter_map(|(key, value)| Some((key.to_owned(), value.filter(|v| !v.is_empty())?)))
            .collect();
        let mut details = vec![ErrorInfo::new(self.hresult().name(), DOMAIN, metadata).into()];
        if !self.field.is_empty() {
            details.push(BadRequest::with_violation(&self.field, &self.message).into());
        }
        details
    }

    /// The refusal behind a status, if a farpixel device made it.
    pub fn from_status(status: &Status) -> Option<Self> {
        let details = status.get_error_details();
        let info = details.error_info().filter(|info| info.domain == DOMAIN)?;
        let text = |key: &str| info.metadata.get(key).cloned();
        let number = |key: &str| info.metadata.get(key)?.parse().ok();
        let violation = details.bad_request().and_then(|bad| bad.field_violations.first());
        let mut refusal = Self {
            hresult: u32::from_str_radix(text("hresult")?.strip_prefix("0x")?, 16).ok()? as i32,
            field: violation.map(|violation| violation.field.clone()).unwrap_or_default(),
            rule: text("rule").unwrap_or_default(),
            message: String::new(),
            call: text("call").unwrap_or_default(),
            command_index: number("command_index"),
            location: number("line").map(|line| SourceLocation {
                file: text("file").unwrap_or_default(),
                line,
                column: number("column").unwrap_or(0),
            }),
        };
        let parts = status.message().split_once(&refusal.heading());
        refusal.message = parts.map_or(status.message(), |(_, message)| message).to_owned();
        Some(refusal)
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}{}", self.heading(), self.message)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hresults_have_the_numbers_of_the_windows_headers() {
        use Hresult::*;
        for (hresult, number) in [
            (EInvalidarg, 0x8007_0057_u32),
            (EOutofmemory, 0x8007_000E),
            (EFail, 0x8000_4005),
            (ENotimpl, 0x8000_4001),
            (DxgiErrorInvalidCall, 0x887A_0001),
            (DxgiErrorDeviceRemoved, 0x887A_0005),
            (DxgiErrorWasStillDrawing, 0x887A_000A),
            (D3derrInvalidcall, 0x8876_086C),
            (D3derrOutofvideomemory, 0x8876_017C),
            (D3derrDevicelost, 0x8876_0868),
            (D3derrDevicenotreset, 0x8876_0869),
        ] {
            assert_eq!(hresult as i32 as u32, number, "{}", hresult.name());
        }
    }

    #[test]
    fn a_refusal_survives_a_status() {
        let refusal = Refusal {
            hresult: Hresult::EInvalidarg.into(),
            field: "desc.byte_width".into(),
            rule: "B4".into(),
            message: "desc.byte_width is 20".into(),
            call: "CreateBuffer".into(),
            command_index: Some(3),
            location: Some(SourceLocation { file: "a.hlsl".into(), line: 2, column: 7 }),
        };
        let status = refusal.to_status(Code::InvalidArgument);
        let text = "command 3, CreateBuffer: E_INVALIDARG (rule B4): desc.byte_width is 20";
        assert_eq!(status.message(), text);
        assert_eq!(Refusal::from_status(&status), Some(refusal));
    }

    #[test]
    fn a_retry_delay_follows_the_refusal_and_is_a_trailer_too() {
        let hresult = Hresult::EOutofmemory.into();
        let refusal = Refusal { hresult, message: "it is busy".into(), ..Default::default() };
        for (delay, trailer) in
            [(Duration::from_micros(250_001), "251"), (Duration::from_secs(1 << 32), "2147483647")]
        {
            let status = refusal.to_status_with_retry(Code::ResourceExhausted, delay);
            let details = status.get_error_details_vec();
            let [ErrorDetail::ErrorInfo(_), ErrorDetail::RetryInfo(retry)] = &details[..] else {
                panic!("{details:?}")
            };
            assert_eq!(retry.retry_delay, Some(delay));
            assert_eq!(status.metadata().get("grpc-retry-pushback-ms").unwrap(), trailer);
            assert_eq!(Refusal::from_status(&status).as_ref(), Some(&refusal));
        }
    }
}
