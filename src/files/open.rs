//! Opens files for tower-http's `ServeDir`. If a file must not be served, this module tells `ServeDir` that the file
//! does not exist.

use std::fs::{File, Metadata};
use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futures_util::future::BoxFuture;
use tower_http::services::fs::{Backend, TokioBackend};

use super::blocking::run_blocking;
use super::content::{FileContent, device_and_inode};
use super::settings::Settings;

/// The file system backend that `ServeDir` uses for one request.
///
/// When `ServeDir` asks for a file's metadata, this backend checks that the file is allowed to be served, opens it, and
/// keeps it open. The response is read from that open file. So the client gets the same file even if another file is
/// moved to that path afterwards.
#[derive(Clone)]
pub(super) struct CheckedFileOpener {
    settings: Arc<Settings>,
    /// The last file that `ServeDir` asked about, and its name.
    last_opened: Arc<Mutex<Option<(PathBuf, FileContent)>>>,
}

impl CheckedFileOpener {
    pub(super) fn new(settings: Arc<Settings>) -> Self {
        Self { settings, last_opened: Arc::default() }
    }

    /// Removes and returns the last file that was opened.
    pub(super) fn take_last_opened(&self) -> Option<FileContent> {
        Some(self.lock_last_opened().take()?.1)
    }

    fn lock_last_opened(&self) -> MutexGuard<'_, Option<(PathBuf, FileContent)>> {
        self.last_opened.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns the metadata of `name`, and opens it if it is a file. Fails with `NotFound` if it must not be served.
    /// This blocks.
    fn check_and_open(&self, name: PathBuf, may_skip_resolving: bool) -> io::Result<Metadata> {
        self.take_last_opened();
        let (root, path, metadata) = resolve_links(&self.settings.dir, &name, may_skip_resolving)?;
        let inside = path.strip_prefix(&root).ok();
        let may_be_served = (inside.is_some() || self.settings.follows_outside_links)
            && (self.settings.serves_dotfiles
                || !is_hidden(&name, metadata.is_dir())
                    && !inside.is_some_and(|inside| {
                        is_hidden(strip_kubernetes_volume(inside), metadata.is_dir())
                    }));
        // Opening a pipe or a device could block for ever.
        let is_regular = metadata.is_file() || metadata.is_dir();
        if !(may_be_served && is_regular && is_spelled_as_on_disk(&root, &name)?) {
            return Err(ErrorKind::NotFound.into());
        }
        if metadata.is_file() {
            let opened =
                File::open(path).map_err(not_found_if_caused_by_path).and_then(FileContent::new);
            let is_checked_file = opened.as_ref().is_ok_and(|content| {
                device_and_inode(&content.metadata) == device_and_inode(&metadata)
            });
            // A deployment may have switched a link in the root's path since the check. Check again with that path
            // resolved, so that the same directory is checked and read.
            if may_skip_resolving && !is_checked_file {
                return self.check_and_open(name, false);
            }
            *self.lock_last_opened() = Some((name, opened?));
        }
        Ok(metadata)
    }
}

impl Backend for CheckedFileOpener {
    type File = <TokioBackend as Backend>::File;
    type Metadata = Metadata;
    type OpenFuture = std::future::Ready<io::Result<Self::File>>;
    type MetadataFuture = BoxFuture<'static, io::Result<Metadata>>;

    /// Never called, since `ServeDir` is sent only HEAD requests.
    fn open(&self, _: PathBuf) -> Self::OpenFuture {
        std::future::ready(Err(ErrorKind::Unsupported.into()))
    }

    fn metadata(&self, name: PathBuf) -> Self::MetadataFuture {
        if let Some((_, content)) =
            self.lock_last_opened().as_ref().filter(|(last, _)| *last == name)
        {
            return Box::pin(std::future::ready(Ok(content.metadata.clone())));
        }
        let opener = self.clone();
        Box::pin(run_blocking(move || opener.check_and_open(name, true)))
    }
}

/// Follows the symbolic links in the path `name` under `dir`. Returns the path of the root directory, the resolved path
/// of `name`, and the metadata of that resolved path. The resolved path begins with the root's path, unless a link
/// leads out of `dir`.
///
/// With `may_skip_resolving`, links in `dir` itself are left as they are if `name` has none.
fn resolve_links(
    dir: &Path,
    name: &Path,
    may_skip_resolving: bool,
) -> io::Result<(PathBuf, PathBuf, Metadata)> {
    match metadata_unless_symlinked(dir, name) {
        // The path has no symbolic links, so on Unix it needs no further resolving. On Windows it still does, because a
        // file can also be reached through an alias such as the short name `PROGRA~1`.
        Ok(Some(metadata)) if cfg!(unix) && may_skip_resolving => {
            return Ok((dir.into(), dir.join(name), metadata));
        }
        Err(error) if dir.is_dir() => return Err(not_found_if_caused_by_path(error)),
        Ok(_) | Err(_) => {}
    }
    // Resolve the root directory again for each request. If it is a symbolic link that a deployment has just
    // switched, the new files are then served at once.
    let root = resolve_root(dir).map_err(io::Error::other)?;
    let path = root.join(name).canonicalize().map_err(not_found_if_caused_by_path)?;
    let metadata = path.metadata().map_err(not_found_if_caused_by_path)?;
    Ok((root, path, metadata))
}

/// Returns the metadata of `name` in `dir`. Returns `None` if any component of `name` is a symbolic link or is special,
/// such as `..`. The caller must then call `canonicalize`, which takes far more system calls than this function.
fn metadata_unless_symlinked(dir: &Path, name: &Path) -> io::Result<Option<Metadata>> {
    let (mut path, mut last) = (dir.to_owned(), None);
    for part in name.components().filter(|&part| part != Component::CurDir) {
        path.push(part);
        if !matches!(part, Component::Normal(_))
            || last.insert(path.symlink_metadata()?).is_symlink()
        {
            return Ok(None);
        }
    }
    Ok(last)
}

/// Returns the canonical path of `dir`, or a message that says why it is not a directory that can be served.
pub(super) fn resolve_root(dir: &Path) -> Result<PathBuf, String> {
    let shown = || std::path::absolute(dir).unwrap_or_else(|_| dir.into());
    match dir.canonicalize() {
        Ok(root) if root.is_dir() => Ok(root),
        Ok(_) => Err(format!("{:?} is not a directory", shown())),
        Err(error) => Err(format!("the directory {:?} cannot be served: {error}", shown())),
    }
}

/// Returns `true` if each component of the path `name` has the same letter case as the entry on disk. `name` must exist
/// under `root`.
///
/// Routes are case-sensitive, but some file systems are not. Without this check, a request for `/ADMIN/key` would miss
/// a guard on `/admin` and still get the file `admin/key`.
fn is_spelled_as_on_disk(root: &Path, name: &Path) -> io::Result<bool> {
    let mut dir = root.to_owned();
    for part in name.iter().filter(|&part| part != ".") {
        // Listing a directory is slow, so do it only if the file system might be case-insensitive. To test for that,
        // check whether the same name also exists in a different letter case.
        let text = part.to_string_lossy();
        let mut others = [text.to_ascii_uppercase(), text.to_ascii_lowercase()].into_iter();
        let may_ignore_case = match others.find(|other| *other != text) {
            Some(other) => dir.join(other).symlink_metadata().is_ok(),
            None => !text.is_ascii(),
        };
        if may_ignore_case {
            let mut entries = dir.read_dir().map_err(not_found_if_caused_by_path)?.flatten();
            if !entries.any(|entry| entry.file_name() == part) {
                return Ok(false);
            }
        }
        dir.push(part);
    }
    Ok(true)
}

/// Returns `true` if any component of `path` begins with a dot. A directory named `.well-known` does not count.
pub(super) fn is_hidden(path: &Path, is_dir: bool) -> bool {
    path.iter().rev().enumerate().any(|(from_the_end, name)| {
        let is_well_known = name == ".well-known" && (is_dir || from_the_end > 0);
        name.as_encoded_bytes().starts_with(b".") && name != "." && !is_well_known
    })
}

/// Removes a first component such as `..2026_01_01` from `path`. In a Kubernetes volume, each file is a symbolic link
/// into a directory with such a name. Its leading dot must not make those files count as hidden.
fn strip_kubernetes_volume(path: &Path) -> &Path {
    let mut names = path.iter();
    let is_volume = names.next().is_some_and(|name| name.as_encoded_bytes().starts_with(b".."));
    if is_volume { names.as_path() } else { path }
}

/// Converts an error into `NotFound` if the client's path could have caused it. For example, the path might be too
/// long, contain a zero byte, or lead into a loop of symbolic links. An error is returned unchanged only if it shows a
/// lack of resources or a failing disk, and it then becomes a 500.
fn not_found_if_caused_by_path(error: io::Error) -> io::Error {
    // The numbers are the Unix error codes EIO, ENFILE and EMFILE. Rust has no `ErrorKind` for them.
    let is_server_fault = error.kind() == ErrorKind::OutOfMemory
        || cfg!(unix) && matches!(error.raw_os_error(), Some(5 | 23 | 24));
    if is_server_fault { error } else { ErrorKind::NotFound.into() }
}
