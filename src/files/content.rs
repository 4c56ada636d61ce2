//! An open file, with a hash that identifies its version and a way to read ranges of it.

use std::fs::{File, Metadata};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::{Arc, LazyLock};
use std::time::SystemTime;

use bytes::Bytes;
use futures_util::stream::{self, BoxStream, StreamExt};

use super::blocking::run_blocking;
use super::cache::{CACHE, FileId, SmallFile};

/// A file up to this size is read into memory, and its `ETag` is a hash of its bytes. That `ETag` is the same on every
/// server, and changes with the content even if the size and the modification time do not.
const MAX_IN_MEMORY_LEN: u64 = 256 << 10;
/// Files that are too large to keep in memory are streamed from the disk in chunks. Longer chunks are faster, but each
/// download holds one chunk in memory. So a chunk's length is this budget divided by the number of downloads in
/// progress, clamped between `MIN_CHUNK_LEN` and `MAX_CHUNK_LEN`.
const CHUNK_BUDGET: u64 = 8 << 20;
const MIN_CHUNK_LEN: u64 = 64 << 10;
const MAX_CHUNK_LEN: u64 = 1 << 20;

/// Counts the downloads in progress. Each download holds a clone of this `Arc`, so the reference count tracks their
/// number.
static DOWNLOADS: LazyLock<Arc<()>> = LazyLock::new(Arc::default);

pub(super) struct FileContent {
    pub(super) metadata: Metadata,
    /// A hash that changes when the file does, for the `ETag`.
    pub(super) version_hash: u64,
    storage: ContentStorage,
}

enum ContentStorage {
    Memory(SmallFile),
    Disk(Arc<File>),
}

impl FileContent {
    /// Reads the file's metadata, and its bytes if it is small. This blocks.
    pub(super) fn new(file: File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        if metadata.len() > MAX_IN_MEMORY_LEN {
            let mut hasher = DefaultHasher::new();
            (metadata.modified().ok(), status_change_time(&metadata)).hash(&mut hasher);
            device_and_inode(&metadata).inspect(|(_, inode)| inode.hash(&mut hasher));
            return Ok(Self {
                metadata,
                version_hash: hasher.finish(),
                storage: ContentStorage::Disk(Arc::new(file)),
            });
        }
        let read = || read_up_to(&file, metadata.len()).map(SmallFile::new);
        let small = match file_id(&metadata) {
            Some(id) => CACHE.get_or_read(id, SystemTime::now(), read)?,
            None => read()?,
        };
        Ok(Self { metadata, version_hash: small.hash, storage: ContentStorage::Memory(small) })
    }

    pub(super) fn len(&self) -> u64 {
        self.bytes().map_or(self.metadata.len(), |bytes| bytes.len() as u64)
    }

    /// The whole file, if it is small enough to be held in memory.
    pub(super) fn bytes(&self) -> Option<&Bytes> {
        match &self.storage {
            ContentStorage::Memory(small) => Some(&small.bytes),
            ContentStorage::Disk(_) => None,
        }
    }

    /// Whether the file is valid UTF-8, or is too large to have been checked.
    pub(super) fn may_be_utf8(&self) -> bool {
        !matches!(self.storage, ContentStorage::Memory(SmallFile { is_utf8: false, .. }))
    }

    /// Returns `true` if a program such as `tar` or `rsync` might have set the file's modification time to an earlier
    /// date. An ordinary write sets the modification time and the status change time (`ctime`) to the same value, so a
    /// difference between the two suggests this.
    pub(super) fn may_have_backdated_mtime(&self) -> bool {
        status_change_time(&self.metadata) != self.metadata.modified().ok()
    }

    /// Streams `range` of the file. If the file shrinks and ends before the range does, the stream fails, so that the
    /// client cannot mistake a truncated body for a complete one.
    pub(super) fn read(&self, range: Range<u64>) -> BoxStream<'static, io::Result<Bytes>> {
        let file = match &self.storage {
            ContentStorage::Memory(small) => {
                let part = small.bytes.slice(range.start as usize..range.end as usize);
                return stream::iter([Ok(part)]).boxed();
            }
            ContentStorage::Disk(file) => file.clone(),
        };
        let read_chunk = move |(start, download): (u64, Arc<()>)| {
            let share = CHUNK_BUDGET / Arc::strong_count(&download) as u64;
            let len = share.clamp(MIN_CHUNK_LEN, MAX_CHUNK_LEN).min(range.end - start);
            let file = file.clone();
            let read = move || {
                (&*file).seek(SeekFrom::Start(start))?;
                let chunk = read_up_to(&file, len)?;
                if chunk.len() < len as usize {
                    return Err(io::ErrorKind::UnexpectedEof.into());
                }
                Ok(Some((chunk.into(), (start + len, download))))
            };
            async move { if len == 0 { Ok(None) } else { run_blocking(read).await } }
        };
        stream::try_unfold((range.start, DOWNLOADS.clone()), read_chunk).boxed()
    }
}

/// Reads `len` bytes, or fewer if the file ends first. Unlike `read_exact`, this avoids the cost of filling the buffer
/// with zeros before the read.
fn read_up_to(file: &File, len: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(len as usize);
    file.take(len).read_to_end(&mut bytes).map(|_| bytes)
}

/// Returns the key under which the file is cached. Returns `None` on a system that has no inode numbers or no status
/// change times, so files are never cached on such a system.
fn file_id(metadata: &Metadata) -> Option<FileId> {
    Some(FileId {
        device_and_inode: device_and_inode(metadata)?,
        len: metadata.len(),
        modified: metadata.modified().ok()?,
        status_changed: status_change_time(metadata)?,
    })
}

#[cfg(unix)]
pub(super) fn device_and_inode(metadata: &Metadata) -> Option<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;

    Some((metadata.dev(), metadata.ino()))
}

#[cfg(not(unix))]
pub(super) fn device_and_inode(_: &Metadata) -> Option<(u64, u64)> {
    None
}

/// The last time that the file's content or metadata changed. Unlike the modification time, programs cannot set it.
fn status_change_time(metadata: &Metadata) -> Option<SystemTime> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;

        let since = std::time::Duration::new(
            metadata.ctime().try_into().ok()?,
            metadata.ctime_nsec() as u32,
        );
        SystemTime::UNIX_EPOCH.checked_add(since)
    }
    #[cfg(not(unix))]
    metadata.created().ok().max(metadata.modified().ok())
}
