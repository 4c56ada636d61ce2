//! An open file: its version, and its bytes.

use std::fs::{File, Metadata};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use futures_util::stream::{self, BoxStream, StreamExt};

/// A file up to this size is read at once and known by its bytes, which are the same on every
/// replica and tell apart two builds with one size and time.
const LARGEST_HASHED: u64 = 256 << 10;
const PIECE: u64 = 128 << 10;

pub(super) struct Content {
    pub(super) metadata: Metadata,
    pub(super) version: u64,
    source: Source,
}

enum Source {
    Memory(Bytes),
    Disk(Arc<File>),
}

impl Content {
    /// It blocks.
    pub(super) fn new(file: File) -> io::Result<Self> {
        let (metadata, mut hasher) = (file.metadata()?, DefaultHasher::new());
        let source = if metadata.len() <= LARGEST_HASHED {
            let mut bytes = Vec::with_capacity(metadata.len() as usize);
            file.take(metadata.len()).read_to_end(&mut bytes)?;
            bytes.hash(&mut hasher);
            Source::Memory(bytes.into())
        } else {
            (metadata.modified().ok(), last_change(&metadata)).hash(&mut hasher);
            #[cfg(unix)]
            std::os::unix::fs::MetadataExt::ino(&metadata).hash(&mut hasher);
            Source::Disk(Arc::new(file))
        };
        Ok(Self { metadata, version: hasher.finish(), source })
    }

    pub(super) fn len(&self) -> u64 {
        self.bytes().map_or(self.metadata.len(), |bytes| bytes.len() as u64)
    }

    pub(super) fn bytes(&self) -> Option<&Bytes> {
        match &self.source {
            Source::Memory(bytes) => Some(bytes),
            Source::Disk(_) => None,
        }
    }

    /// Whether anything has happened to the file since its time, such as that being set.
    pub(super) fn may_be_backdated(&self) -> bool {
        last_change(&self.metadata) != self.metadata.modified().ok()
    }

    /// It fails if the file has shrunk, so that a part never looks like the whole.
    pub(super) fn read(&self, range: Range<u64>) -> BoxStream<'static, io::Result<Bytes>> {
        let file = match &self.source {
            Source::Memory(bytes) => {
                let part = bytes.slice(range.start as usize..range.end as usize);
                return stream::iter([Ok(part)]).boxed();
            }
            Source::Disk(file) => file.clone(),
        };
        let end = range.end;
        let read_piece = move |start: u64| {
            let file = file.clone();
            let read = move || {
                let mut piece = vec![0; PIECE.min(end - start) as usize];
                (&*file).seek(SeekFrom::Start(start))?;
                (&*file).read_exact(&mut piece).map(|()| piece.into())
            };
            async { tokio::task::spawn_blocking(read).await? }
        };
        stream::iter(range.step_by(PIECE as usize)).then(read_piece).boxed()
    }
}

/// The time that no program can set.
fn last_change(metadata: &Metadata) -> Option<SystemTime> {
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
