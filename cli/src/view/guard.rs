//! Decides who may talk to the viewer.
//!
//! Any site that the user visits can send requests to loopback. The token keeps out whoever lacks
//! the link; Origin, a page elsewhere that has learnt it; and Host, a name that was pointed here
//! to make such a page count as ours.

use std::net::IpAddr;

use axum::http::{
    HeaderMap, StatusCode, Uri,
    header::{HOST, ORIGIN, UPGRADE},
    uri::Authority,
};
use subtle::ConstantTimeEq;

use crate::failure::{Failure, Result};

pub type Denial = (StatusCode, &'static str);

#[derive(Clone)]
pub struct Guard {
    token: String,
    /// Whether the viewer listens on loopback alone.
    is_local: bool,
}

impl Guard {
    pub fn new(is_local: bool) -> Result<Self> {
        let mut secret = [0; 16];
        getrandom::fill(&mut secret)
            .map_err(|error| Failure::new("cannot make a token").cause(error))?;
        Ok(Self { token: format!("{:032x}", u128::from_be_bytes(secret)), is_local })
    }

    pub fn token(&self) -> &str {
        &self.token
    }

    pub fn admit(&self, uri: &Uri, headers: &HeaderMap) -> Result<(), Denial> {
        let host = headers.get(HOST).and_then(|host| host.to_str().ok()).unwrap_or_default();
        if !self.is_our_host(host) {
            return Err((
                StatusCode::FORBIDDEN,
                "Open the viewer by IP address or as localhost.\n",
            ));
        }
        // Browsers leave Origin out when they fetch a page, but never when they open a socket.
        let is_our_page = match headers.get(ORIGIN) {
            Some(origin) => origin.as_bytes().strip_prefix(b"http://") == Some(host.as_bytes()),
            None => !headers.contains_key(UPGRADE),
        };
        if !is_our_page {
            return Err((StatusCode::FORBIDDEN, "Only the viewer's own page may ask for this.\n"));
        }
        let given = uri.path().split('/').nth(1).unwrap_or_default();
        match given.as_bytes().ct_eq(self.token.as_bytes()).into() {
            true => Ok(()),
            false => Err((StatusCode::FORBIDDEN, "Open the link that `farpixel view` printed.\n")),
        }
    }

    /// Any port will do, as a tunnel may change it.
    fn is_our_host(&self, host: &str) -> bool {
        let Some(authority) = host.parse::<Authority>().ok().filter(|_| !host.contains('@')) else {
            return false;
        };
        match authority.host().trim_matches(['[', ']']).parse::<IpAddr>() {
            Ok(address) => !self.is_local || address.to_canonical().is_loopback(),
            Err(_) => authority.host().eq_ignore_ascii_case("localhost"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn beyond_loopback_any_address_is_a_host_but_still_no_name() {
        let [local, open] = [true, false].map(|is_local| Guard::new(is_local).unwrap());
        for host in ["192.0.2.7:8080", "[2001:db8::1]:8080"] {
            assert!(open.is_our_host(host) && !local.is_our_host(host), "{host}");
        }
        assert!(!open.is_our_host("viewer.example:8080"));
        assert_ne!(local.token(), open.token());
    }
}
