//! A server on loopback that passes calls on to a real one, notes them, and fails as it is told.

use crate::Client;
use crate::proto::GetServerInfoResponse;
use bytes::Bytes;
use farpixel_server::{Server, Settings};
use http_body_util::{BodyExt, Empty, Full};
use prost::Message;
use std::collections::{HashMap, VecDeque};
use std::convert::Infallible;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::http::{Request, Response};
use tonic::transport::Channel;
use tonic::transport::server::TcpIncoming;
use tower::ServiceExt;

#[derive(Clone)]
pub enum Mishap {
    TurnAway(Status),
    /// Ends a stream after its first message, and gives the status only some time later.
    EndStream(Status),
    Hang,
}

#[derive(Default)]
pub struct Ledger {
    /// If set, it answers GetServerInfo itself, as release 0.1.0 with these capabilities.
    pub capabilities: Option<Vec<String>>,
    /// For each method, what befalls its next calls.
    pub mishaps: HashMap<&'static str, VecDeque<Mishap>>,
    pub calls: Vec<String>,
    pub sent: Vec<u8>,
}

#[derive(Clone)]
pub struct Front {
    pub server: Server,
    pub address: String,
    ledger: Arc<Mutex<Ledger>>,
}

impl Front {
    pub fn start() -> Self {
        let incoming =
            TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap().with_nodelay(Some(true));
        let address = incoming.local_addr().unwrap().to_string();
        let server = Server::new(Settings::from_env().unwrap());
        let front = Self { server, address, ledger: Arc::default() };
        let (own, behind) = (front.clone(), front.server.in_memory());
        let service = tower::service_fn(move |request| {
            let (own, behind) = (own.clone(), behind.clone());
            async move { Ok::<_, Infallible>(own.answer(request, behind).await) }
        });
        tokio::spawn(tonic::transport::Server::builder().serve_with_incoming(service, incoming));
        front
    }

    pub async fn client(&self) -> Client {
        Client::connect(&self.address).await.unwrap()
    }

    pub fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap()
    }

    pub fn plan(&self, method: &'static str, times: usize, mishap: Mishap) {
        self.ledger().mishaps.insert(method, vec![mishap; times].into());
    }

    pub fn count(&self, method: &str) -> usize {
        self.ledger().calls.iter().filter(|call| *call == method).count()
    }

    pub fn has_seen(&self, bytes: &[u8]) -> bool {
        self.ledger().sent.windows(bytes.len()).any(|window| window == bytes)
    }

    async fn answer(self, request: Request<Body>, behind: Channel) -> Response<Body> {
        let method = request.uri().path().rsplit('/').next().unwrap().to_owned();
        self.ledger().calls.push(method.clone());
        let mishap = self.ledger().mishaps.get_mut(&*method).and_then(VecDeque::pop_front);
        let (own, (head, body)) = (self.clone(), request.into_parts());
        let mut body = Body::new(body.map_frame(move |frame| {
            own.ledger().sent.extend(frame.data_ref().into_iter().flatten());
            frame
        }));
        let capabilities = self.ledger().capabilities.clone();
        match (mishap, &*method, capabilities) {
            (Some(Mishap::TurnAway(status)), ..) => status.into_http(),
            (Some(Mishap::Hang), ..) => std::future::pending().await,
            (Some(Mishap::EndStream(status)), ..) => {
                let first = body.frame().await.unwrap().unwrap().into_data().unwrap();
                let request = Request::from_parts(head, Body::new(Full::new(first)));
                let answers = behind.oneshot(request).await.unwrap().collect().await.unwrap();
                reply(answers.to_bytes(), async move {
                    tokio::time::sleep(Duration::from_millis(300)).await;
                    drop(body);
                    status
                })
            }
            (None, "GetServerInfo", Some(capabilities)) => {
                let version = "0.1.0".into();
                let info = GetServerInfoResponse { version, capabilities, ..Default::default() };
                let length = (info.encoded_len() as u32).to_be_bytes();
                let framed = [&[0][..], &length, &info.encode_to_vec()].concat();
                reply(framed.into(), async { Status::ok("") })
            }
            // It reads all, and draws nothing.
            (None, "RenderFile" | "RenderSmallFile", _) => match body.collect().await {
                Ok(_) => Status::ok("").into_http::<Empty<Bytes>>().map(Body::new),
                Err(status) => status.into_http(),
            },
            (None, ..) => behind.oneshot(Request::from_parts(head, body)).await.unwrap(),
        }
    }
}

fn reply(data: Bytes, status: impl Future<Output = Status> + Send + 'static) -> Response<Body> {
    let trailers = async { Some(Ok(status.await.into_http::<()>().into_parts().0.headers)) };
    Response::new(Body::new(Full::new(data).with_trailers(trailers)))
}
