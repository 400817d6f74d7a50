//! Refuses by name what a server lacks. An older server would ignore it silently.

use crate::additions::Additions;
use crate::bearer::PlainTransport;
use crate::proto::GetServerInfoRequest;
use crate::proto::device_service_client::DeviceServiceClient;
use crate::retry::Retries;
use crate::{Error, Hresult, Refusal};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::OnceCell;

/// Asks the server once, and only when a request uses an addition. Clones share the answer.
///
/// A channel may lead to another server tomorrow, so keep one for a call or a device only.
#[derive(Clone, Debug)]
pub(crate) struct ServerCheck {
    pub transport: PlainTransport,
    pub retry_time: Duration,
    additions: Additions,
    answer: Arc<OnceCell<Shortfall>>,
}

/// What one server lacks.
#[derive(Debug)]
pub(crate) struct Shortfall {
    pub additions: Additions,
    version: String,
}

impl Shortfall {
    pub fn refusal(&self, name: String) -> Refusal {
        Refusal {
            hresult: Hresult::ENotimpl.into(),
            message: format!("the server, of version {}, lacks {name}", self.version),
            field: name,
            ..Default::default()
        }
    }
}

impl ServerCheck {
    pub fn new(transport: PlainTransport, retry_time: Duration, additions: Additions) -> Self {
        Self { transport, retry_time, additions, answer: Arc::default() }
    }

    /// A check that has not asked yet.
    pub fn afresh(&self) -> Self {
        Self { answer: Arc::default(), ..self.clone() }
    }

    /// What the server may lack, as far as is known.
    pub fn doubts(&self) -> &Additions {
        self.answer.get().map_or(&self.additions, |known| &known.additions)
    }

    pub async fn shortfall(&self) -> Result<&Shortfall, Error> {
        let ask = || {
            let mut stub = DeviceServiceClient::new(self.transport.clone());
            async move { stub.get_server_info(GetServerInfoRequest {}).await }
        };
        let learn = || async {
            let info = Retries::new(self.retry_time).run(ask).await?.into_inner();
            let additions = self.additions.without(&info.capabilities);
            Ok(Shortfall { additions, version: info.version })
        };
        self.answer.get_or_try_init(learn).await
    }

    /// Fails if `find` names something that the server lacks.
    pub async fn require(&self, find: impl Fn(&Additions) -> Option<String>) -> Result<(), Error> {
        if find(self.doubts()).is_none() {
            return Ok(());
        }
        let shortfall = self.shortfall().await?;
        let refusal = find(&shortfall.additions).map(|name| Box::new(shortfall.refusal(name)));
        refusal.map_or(Ok(()), |refusal| Err(Error::Refused(refusal)))
    }
}
