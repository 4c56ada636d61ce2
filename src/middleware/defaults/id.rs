//! The request's id.

use std::cell::RefCell;

use http::{HeaderName, HeaderValue};
use tower_http::request_id::RequestId;

use crate::Request;

pub(super) const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const LONGEST_KEPT: usize = 128;
const IDS_IN_A_BATCH: usize = 64;

/// Gives the request an id, as a header and as tower-http's extension. A client's id goes into logs
/// and back out, so only a short and plain one is kept.
pub(super) fn assign(request: &mut Request) -> HeaderValue {
    let is_fit = |id: &HeaderValue| {
        (1..=LONGEST_KEPT).contains(&id.len())
            && id.as_bytes().iter().all(|it| it.is_ascii_alphanumeric() || b"-_.:=+/".contains(it))
    };
    let sent = request.headers().get_all(REQUEST_ID);
    let id = match sent.iter().next().filter(|_| sent.iter().all(is_fit)) {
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
    /// Ids that are yet to be given out, as one text. A batch takes one system call.
    static SPARE: RefCell<bytes::Bytes> = const { RefCell::new(bytes::Bytes::new()) };
}

fn random_uuid() -> HeaderValue {
    let text = SPARE.with_borrow_mut(|spare| {
        if spare.is_empty() {
            *spare = batch().into();
        }
        spare.split_to(uuid::fmt::Hyphenated::LENGTH)
    });
    HeaderValue::from_maybe_shared(text).expect("a UUID is ASCII")
}

#[cold]
fn batch() -> Vec<u8> {
    let mut random = [[0; 16]; IDS_IN_A_BATCH];
    getrandom::fill(random.as_flattened_mut()).expect("the system has random numbers");
    let texts = random.map(|bytes| {
        let mut text = [0; uuid::fmt::Hyphenated::LENGTH];
        uuid::Builder::from_random_bytes(bytes).into_uuid().hyphenated().encode_lower(&mut text);
        text
    });
    texts.as_flattened().to_vec()
}
