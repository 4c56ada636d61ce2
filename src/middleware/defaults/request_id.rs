//! Gives each request an id in `X-Request-Id`: the client's own, or a random UUID.

use std::cell::RefCell;

use http::{HeaderName, HeaderValue};
use tower_http::request_id::RequestId;

use crate::Request;

pub(super) const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
/// The maximum length, in bytes, of a request id that a client sends. A longer id is replaced with a random one.
const MAX_CLIENT_ID_LEN: usize = 128;
const IDS_PER_BATCH: usize = 64;

/// Gives the request an id, and stores it both in the `X-Request-Id` header and in tower-http's `RequestId` extension.
/// If the client sent an id, that id is used only if it is short and has no special characters, because the id is
/// written to the log and copied to the response.
pub(super) fn assign_request_id(request: &mut Request) -> HeaderValue {
    let is_acceptable = |id: &HeaderValue| {
        (1..=MAX_CLIENT_ID_LEN).contains(&id.len())
            && id
                .as_bytes()
                .iter()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_.:=+/".contains(byte))
    };
    let sent = request.headers().get_all(REQUEST_ID);
    let id = match sent.iter().next().filter(|_| sent.iter().all(is_acceptable)) {
        Some(id) => id.clone(),
        None => {
            let id = random_uuid();
            request.headers_mut().insert(REQUEST_ID, id.clone());
            id
        }
    };
    request.extensions_mut().insert(RequestId::new(id.clone()));
    id
}

thread_local! {
    /// This thread's unused UUIDs, as one string. They are made in batches, so that many requests share one system
    /// call for random bytes and one allocation.
    static UNUSED_IDS: RefCell<bytes::Bytes> = const { RefCell::new(bytes::Bytes::new()) };
}

fn random_uuid() -> HeaderValue {
    let text = UNUSED_IDS.with_borrow_mut(|unused| {
        if unused.is_empty() {
            *unused = generate_id_batch().into();
        }
        unused.split_to(uuid::fmt::Hyphenated::LENGTH)
    });
    HeaderValue::from_maybe_shared(text).expect("a UUID is ASCII")
}

/// Returns `IDS_PER_BATCH` random UUIDs, with nothing between them.
#[cold]
fn generate_id_batch() -> Vec<u8> {
    let mut random = [[0; 16]; IDS_PER_BATCH];
    getrandom::fill(random.as_flattened_mut()).expect("the system has random numbers");
    let texts = random.map(|bytes| {
        let mut text = [0; uuid::fmt::Hyphenated::LENGTH];
        uuid::Builder::from_random_bytes(bytes).into_uuid().hyphenated().encode_lower(&mut text);
        text
    });
    texts.as_flattened().to_vec()
}
