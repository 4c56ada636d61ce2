//! Stand-ins for the items of `with_axum.rs` and `outer_match.rs`, for when the feature `axum` is off.

use std::net::SocketAddr;

use http::{Extensions, Request, Uri};

pub(crate) const IS_ENABLED: bool = false;

pub(crate) fn original_uri(_: &Extensions) -> Option<&Uri> {
    None
}

pub(crate) fn set_original_uri(_: &mut Extensions, _: Uri) {}

pub(crate) fn peer(_: &Extensions) -> Option<SocketAddr> {
    None
}

pub(crate) fn set_peer(_: &mut Extensions, _: SocketAddr) {}

pub(crate) fn set_body_limit<B>(_: &mut Request<B>, _: usize) {}

#[derive(Clone, PartialEq)]
pub(crate) enum AxumMatch {}

impl AxumMatch {
    pub(crate) fn from_extensions(_: &mut Extensions) -> Option<Self> {
        None
    }

    pub(crate) fn nest_prefix(_: Option<&Self>) -> &str {
        ""
    }
}

pub(crate) fn restore_outer_match(_: Option<&AxumMatch>, _: &mut Extensions) {}

pub(crate) fn reset_for_rerouting(_: Option<&AxumMatch>, _: &mut Extensions) {}
