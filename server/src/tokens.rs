//! The bearer tokens that a server knows. Each is a tenant, with a share of its own.

use crate::shares::TokenShare;
use crate::state::ServerState;
use parking_lot::RwLock;
use std::collections::HashMap;
use std::sync::Arc;
use subtle::ConstantTimeEq;
use tonic::Status;
use tonic::codegen::http::{HeaderMap, header};

#[derive(Debug)]
enum Admitted {
    Everyone(Arc<TokenShare>),
    Only(HashMap<String, Arc<TokenShare>>),
}

/// Clones share the list.
#[derive(Clone, Debug)]
pub(crate) struct TokenList(Arc<RwLock<Admitted>>);

impl TokenList {
    /// Lets everyone in, as one tenant.
    pub fn open_to(anyone: Arc<TokenShare>) -> Self {
        Self(Arc::new(Admitted::Everyone(anyone).into()))
    }

    /// From now on only these are let in. One that stays keeps all that it has; one that goes loses
    /// its calls and its devices.
    pub fn replace(&self, tokens: Vec<String>, state: &ServerState) {
        let mut admitted = self.0.write();
        let mut old = match &mut *admitted {
            Admitted::Only(old) => std::mem::take(old),
            Admitted::Everyone(_) => HashMap::new(),
        };
        let mut new = HashMap::new();
        for token in tokens {
            let share = |token: &String| old.remove(token).unwrap_or_else(|| state.new_tenant());
            new.entry(token).or_insert_with_key(share);
        }
        state.devices.set_has_rivals(new.len() > 1);
        *admitted = Admitted::Only(new);
        drop(admitted);
        for share in old.into_values() {
            share.is_revoked.send_replace(true);
            state.devices.dismiss(share.tenant, "its token was withdrawn");
        }
    }

    pub fn identify(&self, headers: &HeaderMap) -> Result<Arc<TokenShare>, Status> {
        let admitted = self.0.read();
        let tokens = match &*admitted {
            Admitted::Everyone(anyone) => return Ok(anyone.clone()),
            Admitted::Only(tokens) => tokens,
        };
        let header = headers
            .get(header::AUTHORIZATION)
            .and_then(|value| value.as_bytes().split_at_checked(7));
        let Some((_, given)) = header.filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"Bearer "))
        else {
            return Err(Status::unauthenticated(
                "this server needs a bearer token; farpixel's clients read FARPIXEL_TOKEN",
            ));
        };
        // Every token is compared, so that the time does not tell which one matched.
        let found = tokens.iter().fold(None, |found, (token, share)| {
            if token.as_bytes().ct_eq(given).into() { Some(share) } else { found }
        });
        found.cloned().ok_or_else(|| Status::unauthenticated("the server does not know this token"))
    }
}
