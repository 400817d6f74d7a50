//! Makes requests of the broker, each until it is answered.
//!
//! Invariant: large messages have a connection of their own, so no lease, ping or question waits
//! behind one.

use std::{sync::Arc, time::Duration};

use async_nats::{
    HeaderMap, Message, Request, RequestErrorKind, Subscriber,
    jetstream::{self, response::Response},
};
use bytes::Bytes;
use futures_util::StreamExt;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::sync::watch;

use super::{
    dial::{Broker, BrokerSession},
    layout::FarmStream,
    line::BrokerLine,
    retry::{judge, retry},
    window::TransferWindow,
};
use crate::{
    error::{Error, Result},
    record,
};

/// Earlier servers are known to lose what they have acknowledged.
const OLDEST_SERVER: [u64; 3] = [2, 12, 5];
const BULK_BYTES: usize = 32 << 10;
const CONTROL_SILENCE: Duration = Duration::from_secs(15);
/// Nothing comes back while a chunk goes out, so this is the longest that one may take.
const BULK_SILENCE: Duration = Duration::from_secs(120);
/// How long the broker may sit on a request, at the first try. A chunk costs more to send again.
const THOUGHT: Duration = Duration::from_millis(1500);
const BULK_THOUGHT: Duration = Duration::from_secs(5);

struct BrokerLines {
    control: BrokerLine,
    bulk: BrokerLine,
    uploads: TransferWindow,
    downloads: TransferWindow,
    api_prefix: String,
}

/// A connection to a farm. Clones share it, and it reconnects by itself.
#[derive(Clone)]
pub struct Farm {
    lines: Arc<BrokerLines>,
    pub(super) broker: Arc<Broker>,
    /// Whether JetStream runs on another server than the one that this is connected to.
    pub(super) is_remote: bool,
    pub(super) is_clustered: bool,
    /// The pixel version of the jobs that it submits and draws.
    pub(crate) pixels: u32,
}

#[derive(Default)]
pub(super) struct BrokerCall {
    pub subject: String,
    pub headers: Option<HeaderMap>,
    pub payload: Bytes,
    /// The length of the answer, if it is known to be large.
    pub answer_bytes: usize,
}

/// The answers to one request, which come under their own subjects.
pub(super) struct BrokerAnswers<'a> {
    line: &'a BrokerLine,
    pub session: Arc<BrokerSession>,
    subject: String,
    subscriber: Subscriber,
    violations: watch::Receiver<String>,
}

impl Farm {
    /// Tries each URL once, and checks that the broker can hold a farm.
    pub async fn connect(broker: &Broker) -> Result<Self> {
        let api_prefix = broker.api_prefix()?;
        let session = broker.dial_either_way(CONTROL_SILENCE).await?;
        let info = session.client.server_info();
        let is_remote =
            !info.jetstream || (broker.domain.is_some() && broker.domain != info.domain);
        if !is_remote {
            check_version(&info.version)?;
        }
        if info.max_payload < 1 << 20 {
            return Err(Error::Refused("its max_payload is below the default of 1 MiB".into()));
        }
        let probe = format!("{api_prefix}.STREAM.INFO.{}", FarmStream::Jobs.name());
        let [control, bulk] = [CONTROL_SILENCE, BULK_SILENCE]
            .map(|silence| BrokerLine::new(broker, session.tls_first, silence, &probe));
        control.adopt(session);
        let (uploads, downloads) = Default::default();
        let farm = Self {
            lines: Arc::new(BrokerLines { control, bulk, uploads, downloads, api_prefix }),
            broker: Arc::new(broker.clone()),
            is_remote,
            is_clustered: info.cluster.is_some_and(|name| !name.is_empty()),
            pixels: record::pixel_version(),
        };
        let probe = BrokerCall { subject: probe, ..BrokerCall::default() };
        if is_remote && farm.request_once(&probe, 0).await?.is_none() {
            return Err(match &broker.domain {
                // Its server may only be down, or cut off from this one.
                Some(domain) => Error::Unreachable(format!(
                    "nothing answers for the JetStream domain {domain:?}"
                )),
                None => Error::Refused(
                    "JetStream is off: start nats-server with -js or, for a leaf node, name the \
                     JetStream domain of its hub"
                        .into(),
                ),
            });
        }
        Ok(farm)
    }

    pub(crate) fn is_connected(&self) -> bool {
        self.lines.control.connected().is_some()
    }

    /// Whether a large message is on its way to the broker.
    pub(crate) fn is_uploading(&self) -> bool {
        self.is_connected() && !self.lines.uploads.is_empty()
    }

    pub(super) fn api(&self, call: &str) -> String {
        format!("{}.{call}", self.lines.api_prefix)
    }

    /// Repeats a call while it is lost, or `read` finds [`Error::Unreachable`] in its answer. That
    /// is `None` if nobody listens on the subject.
    pub(super) async fn request<T>(
        &self,
        call: BrokerCall,
        read: impl Fn(Option<Message>) -> Result<T>,
    ) -> Result<T> {
        let (call, read) = (&call, &read);
        retry(|failures| async move { read(self.request_once(call, failures).await?) }).await
    }

    async fn request_once(&self, call: &BrokerCall, failures: u32) -> Result<Option<Message>> {
        let BrokerLines { control, bulk, uploads, downloads, .. } = &*self.lines;
        let stretch = 1 + failures.min(4);
        let place = match (call.payload.len(), call.answer_bytes) {
            (bytes @ BULK_BYTES.., _) => uploads.enter(bytes).await,
            (_, bytes @ BULK_BYTES..) => downloads.enter(bytes).await,
            _ => return send(control, &*control.session().await?, call, THOUGHT * stretch).await,
        };
        let (witness, session) = (control.session().await?, bulk.session().await?);
        let answer = tokio::select! {
            biased;
            answer = send(bulk, &session, call, BULK_THOUGHT * stretch) => answer?,
            // By itself it would take minutes to tell a dead link from a slow one.
            error = witness.lost() => {
                bulk.hang_up(&session);
                return Err(error);
            }
        };
        if answer.is_some() {
            place.arrived();
        }
        Ok(answer)
    }

    /// A call of JetStream's API. An error that `expected` accepts is returned as the answer.
    pub(super) async fn call_expecting<T: DeserializeOwned>(
        &self,
        call: BrokerCall,
        expected: impl Fn(&jetstream::Error) -> bool,
    ) -> Result<Result<T, jetstream::Error>> {
        self.request(call, |answer| {
            let answer = answer.ok_or_else(|| Error::Unreachable("no responders".into()))?;
            match serde_json::from_slice(&answer.payload) {
                Ok(Response::Ok(answer)) => Ok(Ok(answer)),
                Ok(Response::Err { error }) if expected(&error) => Ok(Err(error)),
                Ok(Response::Err { error }) => Err(judge(&error)),
                Err(error) => Err(Error::Unreachable(format!("its answer is unreadable: {error}"))),
            }
        })
        .await
    }

    pub(super) fn api_call(&self, call: &str, request: &Value) -> BrokerCall {
        let (subject, payload) = (self.api(call), request.to_string().into());
        BrokerCall { subject, payload, ..BrokerCall::default() }
    }

    /// A call of JetStream's API. What does not exist is `None`.
    pub(super) async fn call(&self, call: &str, request: &Value) -> Result<Option<Value>> {
        let is_missing = |error: &jetstream::Error| error.code() == 404;
        Ok(self.call_expecting(self.api_call(call, request), is_missing).await?.ok())
    }

    /// A call of JetStream's API that is made once.
    pub(super) async fn ask(&self, call: &str, request: &Value) -> Result<BrokerAnswers<'_>> {
        let (line, subject) = (&self.lines.control, self.api(call));
        let session = line.session().await?;
        let (inbox, violations) = (session.client.new_inbox(), session.violations());
        let subscriber = session.client.subscribe(inbox.clone()).await.map_err(unsent)?;
        let request = request.to_string().into();
        session.client.publish_with_reply(subject.clone(), inbox, request).await.map_err(unsent)?;
        Ok(BrokerAnswers { line, session, subject, subscriber, violations })
    }

    /// Sends a message that gets no answer.
    pub(super) async fn tell(&self, subject: &str, payload: Bytes) -> Result<()> {
        let session = self.lines.control.session().await?;
        session.client.publish(subject.to_owned(), payload).await.map_err(unsent)
    }
}

impl BrokerAnswers<'_> {
    /// The next one, for which the broker was asked to `wait`.
    pub async fn next(&mut self, wait: Duration) -> Result<Message> {
        let Self { line, session, subject, subscriber, violations } = self;
        let answer =
            line.answer(session, subject, violations, wait + THOUGHT, subscriber.next()).await?;
        answer.ok_or_else(|| unsent("the connection is closed"))
    }
}

async fn send(
    line: &BrokerLine,
    session: &BrokerSession,
    call: &BrokerCall,
    thought: Duration,
) -> Result<Option<Message>> {
    let mut request = Request::new().payload(call.payload.clone());
    request.headers = call.headers.clone();
    let answer = session.client.send_request(call.subject.clone(), request);
    match line.answer(session, &call.subject, &mut session.violations(), thought, answer).await? {
        Ok(answer) => Ok(Some(answer)),
        Err(error) => match error.kind() {
            RequestErrorKind::NoResponders => Ok(None),
            RequestErrorKind::MaxPayloadExceeded => Err(Error::Refused(error.to_string())),
            _ => Err(unsent(error)),
        },
    }
}

fn unsent(error: impl ToString) -> Error {
    Error::Unreachable(error.to_string())
}

/// Takes a version of nats-server, such as `2.12.5` or `2.13.0-RC.1`.
pub(super) fn check_version(version: &str) -> Result<()> {
    let numbers = version.split(['.', '-']).take(3).map(|number| number.parse().unwrap_or(0));
    let [major, minor, patch] = OLDEST_SERVER;
    match numbers.ge(OLDEST_SERVER) {
        true => Ok(()),
        false => Err(Error::Refused(format!(
            "it is nats-server {version}, but a farm needs {major}.{minor}.{patch} or later"
        ))),
    }
}
