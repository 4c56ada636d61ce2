//! The older way to serve files, which hides nothing.

use std::path::Path;

use super::Files;
use crate::Group;

impl Group {
    /// Mounts [`Files`] at `prefix`, with dotfiles served and every link followed.
    #[track_caller]
    #[deprecated = "it serves `.env` and `.git`; write `mount(prefix, Files::new(dir))`"]
    pub fn files(self, prefix: impl Into<String>, dir: impl AsRef<Path>) -> Self {
        self.mount(prefix, hiding_nothing(dir.as_ref()))
    }

    /// Like [`files`](Self::files), for a [single-page app](Files::spa).
    #[track_caller]
    #[deprecated = "it serves `.env` and `.git`; write `mount(prefix, Files::new(dir).spa())`"]
    pub fn spa(self, prefix: impl Into<String>, dir: impl AsRef<Path>) -> Self {
        self.mount(prefix, hiding_nothing(dir.as_ref()).spa())
    }
}

fn hiding_nothing(dir: &Path) -> Files {
    Files::new(dir)
        .serve_dotfiles(true)
        .follow_outside_links(true)
        .with(|it| it.is_shorthand = true)
}

pub(super) fn warn_of_secrets(root: &Path) {
    for secret in [".env", ".git"].map(|name| root.join(name)).iter().filter(|it| it.exists()) {
        tracing::warn!(
            "{secret:?} is served to anyone; to hide it, mount `Files::new(dir)` instead"
        );
    }
}
