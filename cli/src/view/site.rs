//! The viewer's addresses: the page's files, and its socket.
//!
//! Invariant: one layer guards every address, known or not.

use std::sync::Arc;

use axum::{
    Router,
    extract::{Request, State, WebSocketUpgrade},
    http::{HeaderName, HeaderValue, header::CONTENT_TYPE},
    middleware::{Next, from_fn_with_state},
    response::{IntoResponse, Redirect, Response},
    routing::get,
};

use super::{guard::Guard, subject::ViewedFile, tab};

const MOST_MESSAGE_BYTES: usize = 4096;

const HEADERS: [(&str, &str); 5] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
         connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
         require-trusted-types-for 'script'",
    ),
    ("cache-control", "no-store"),
    ("cross-origin-resource-policy", "same-origin"),
    // The address holds the token.
    ("referrer-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
];

macro_rules! file {
    ($name:literal, $kind:expr) => {
        ($name, $kind, include_str!(concat!("page/", $name)))
    };
}

const SCRIPT: &str = "text/javascript; charset=utf-8";
const FILES: [(&str, &str, &str); 15] = [
    ("", "text/html; charset=utf-8", include_str!("page/index.html")),
    file!("style.css", "text/css; charset=utf-8"),
    file!("volume.css", "text/css; charset=utf-8"),
    file!("icon.svg", "image/svg+xml"),
    file!("camera.js", SCRIPT),
    file!("compass.js", SCRIPT),
    file!("connection.js", SCRIPT),
    file!("director.js", SCRIPT),
    file!("dom.js", SCRIPT),
    file!("gestures.js", SCRIPT),
    file!("keys.js", SCRIPT),
    file!("main.js", SCRIPT),
    file!("meter.js", SCRIPT),
    file!("screen.js", SCRIPT),
    file!("volume.js", SCRIPT),
];

pub fn router(guard: Guard, subject: ViewedFile) -> Router {
    let folder = Redirect::temporary(&format!("/{}/", guard.token()));
    let mut router = Router::new()
        .route("/{token}", get(folder))
        .route("/{token}/socket", get(socket))
        .with_state(Arc::new(subject));
    for (name, kind, text) in FILES {
        router = router.route(&format!("/{{token}}/{name}"), get(([(CONTENT_TYPE, kind)], text)));
    }
    router.layer(from_fn_with_state(guard, guarded))
}

async fn guarded(State(guard): State<Guard>, request: Request, next: Next) -> Response {
    let mut response = match guard.admit(request.uri(), request.headers()) {
        Ok(()) => next.run(request).await,
        Err(refusal) => refusal.into_response(),
    };
    let header = |(name, value)| (HeaderName::from_static(name), HeaderValue::from_static(value));
    response.headers_mut().extend(HEADERS.map(header));
    response
}

async fn socket(State(subject): State<Arc<ViewedFile>>, upgrade: WebSocketUpgrade) -> Response {
    upgrade
        .max_message_size(MOST_MESSAGE_BYTES)
        .max_frame_size(MOST_MESSAGE_BYTES)
        .on_upgrade(move |socket| tab::serve(socket, subject))
}
