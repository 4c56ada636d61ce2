//! The options of a `Files`, which all its requests share.

use std::path::PathBuf;

use http::HeaderValue;

/// The options of a `Files`. `Files::new` sets `dir`. Each other field is set by a method of `Files`, and is documented
/// on that method.
#[derive(Clone, Debug)]
pub(super) struct Settings {
    pub(super) dir: PathBuf,
    pub(super) is_spa: bool,
    pub(super) is_precompressed: bool,
    pub(super) serves_dotfiles: bool,
    pub(super) follows_outside_links: bool,
    pub(super) cache_control: Option<HeaderValue>,
    pub(super) page_cache_control: HeaderValue,
}
