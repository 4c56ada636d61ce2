//! An open file, with a hash that identifies its version and a way to read ranges of it.

use std::fs::{File, Metadata};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use futures_util::stream::{self, BoxStream, StreamExt};

/// A file up to this size is read into memory, and its `ETag` is a hash of its bytes. That `ETag` is the same on every
/// server, and changes with the content even if the size and the modification time do not.
const MAX_IN_MEMORY_LEN: u64 = 256 << 10;
/// A larger file is streamed from the disk in chunks of this size.
const CHUNK_LEN: u64 = 128 << 10;

pub(super) struct FileContent {
    pub(super) metadata: Metadata,
    /// A hash that changes when the file does, for the `ETag`.
    pub(super) version: u64,
    storage: Storage,
}

enum Storage {
    Memory(Bytes),
    Disk(Arc<File>),
}

impl FileContent {
    /// Reads the file's metadata, and its bytes if it is small. This blocks.
    pub(super) fn new(file: File) -> io::Result<Self> {
        let (metadata, mut hasher) = (file.metadata()?, DefaultHasher::new());
        let storage = if metadata.len() <= MAX_IN_MEMORY_LEN {
            let mut bytes = Vec::with_capacity(metadata.len() as usize);
            file.take(metadata.len()).read_to_end(&mut bytes)?;
            bytes.hash(&mut hasher);
            Storage::Memory(bytes.into())
        } else {
            (metadata.modified().ok(), status_change_time(&metadata)).hash(&mut hasher);
            #[cfg(unix)]
            std::os::unix::fs::MetadataExt::ino(&metadata).hash(&mut hasher);
            Storage::Disk(Arc::new(file))
        };
        Ok(Self { metadata, version: hasher.finish(), storage })
    }

    pub(super) fn len(&self) -> u64 {
        self.bytes().map_or(self.metadata.len(), |bytes| bytes.len() as u64)
    }

    /// The whole file, if it is small enough to be held in memory.
    pub(super) fn bytes(&self) -> Option<&Bytes> {
        match &self.storage {
            Storage::Memory(bytes) => Some(bytes),
            Storage::Disk(_) => None,
        }
    }

    /// Returns `true` if the file's modification time may have been set by a program, such as `tar` or `rsync`. The
    /// sign of that is a status change time (`ctime`) that differs from the modification time.
    pub(super) fn may_be_backdated(&self) -> bool {
        status_change_time(&self.metadata) != self.metadata.modified().ok()
    }

    /// Streams `range` of the file. The stream fails if the file has shrunk, so that a client cannot mistake a part for
    /// the whole.
    pub(super) fn read(&self, range: Range<u64>) -> BoxStream<'static, io::Result<Bytes>> {
        let file = match &self.storage {
            Storage::Memory(bytes) => {
                let part = bytes.slice(range.start as usize..range.end as usize);
                return stream::iter([Ok(part)]).boxed();
            }
            Storage::Disk(file) => file.clone(),
        };
        let end = range.end;
        let read_chunk = move |start: u64| {
            let file = file.clone();
            let read = move || {
                let mut chunk = vec![0; CHUNK_LEN.min(end - start) as usize];
                (&*file).seek(SeekFrom::Start(start))?;
                (&*file).read_exact(&mut chunk).map(|()| chunk.into())
            };
            async { tokio::task::spawn_blocking(read).await? }
        };
        stream::iter(range.step_by(CHUNK_LEN as usize)).then(read_chunk).boxed()
    }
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
