//! Keeps small files in memory for a moment, so that a popular file is not read and hashed for every request.
//!
//! Each request still opens its file and checks that it can be served. Cached bytes are used only if the open file has
//! the same [`FileId`] as when they were read. That id includes the file's status change time (`ctime`), so writing to
//! the file gives it a new id.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use bytes::Bytes;

/// A file is cached only if its last change is older than this. Some file systems record times in steps of up to two
/// seconds. A newer file could therefore be written again without its times changing, and the cache would not notice
/// the write.
const MIN_FILE_AGE: Duration = Duration::from_millis(2100);
/// The cache is emptied at this interval, which makes room for the files that are popular now. It also limits how long
/// stale bytes are served after a write through a memory map, which might not update the file's times.
const LIFETIME: Duration = Duration::from_secs(1);
/// The most memory that the cache takes, in bytes.
const CAPACITY: usize = 16 << 20;
/// The bytes of bookkeeping that each cached file counts towards `CAPACITY`, in addition to its content.
const ENTRY_OVERHEAD: usize = 512;

/// The cache that all `Files` in the process share.
pub(super) static CACHE: Cache = Cache::new();

/// The bytes of a small file, with their hash and whether they are valid UTF-8. Those two results are stored because
/// computing them means scanning all the bytes.
#[derive(Clone)]
pub(super) struct SmallFile {
    pub(super) bytes: Bytes,
    pub(super) hash: u64,
    pub(super) is_utf8: bool,
}

impl SmallFile {
    pub(super) fn new(bytes: Vec<u8>) -> Self {
        let mut hasher = DefaultHasher::new();
        bytes.hash(&mut hasher);
        Self {
            hash: hasher.finish(),
            is_utf8: std::str::from_utf8(&bytes).is_ok(),
            bytes: bytes.into(),
        }
    }
}

/// Identifies one version of one file.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct FileId {
    pub(super) device_and_inode: (u64, u64),
    pub(super) len: u64,
    pub(super) modified: SystemTime,
    pub(super) status_changed: SystemTime,
}

pub(super) struct Cache(Mutex<CachedFiles>);

struct CachedFiles {
    files: BTreeMap<FileId, SmallFile>,
    total_size: usize,
    emptied_at: SystemTime,
}

impl CachedFiles {
    const fn new(emptied_at: SystemTime) -> Self {
        Self { files: BTreeMap::new(), total_size: 0, emptied_at }
    }
}

impl Cache {
    const fn new() -> Self {
        Self(Mutex::new(CachedFiles::new(SystemTime::UNIX_EPOCH)))
    }

    /// Returns the cached file with this `id`. If there is no such file, calls `read`, and caches the result if there
    /// is room and the file has not changed recently.
    pub(super) fn get_or_read(
        &self,
        id: FileId,
        now: SystemTime,
        read: impl FnOnce() -> io::Result<SmallFile>,
    ) -> io::Result<SmallFile> {
        if let Some(file) = self.entries(now).files.get(&id) {
            return Ok(file.clone());
        }
        let (file, mut entries) = (read()?, self.entries(now));
        let size = entries.total_size + file.bytes.len() + ENTRY_OVERHEAD;
        // A file that the kernel generates, as in `/sys`, changes without new times. Its stated length is made up.
        if size <= CAPACITY
            && file.bytes.len() as u64 == id.len
            && now.duration_since(id.status_changed).is_ok_and(|age| age > MIN_FILE_AGE)
        {
            entries.total_size = size;
            entries.files.insert(id, file.clone());
        }
        Ok(file)
    }

    /// Locks the cache. First empties it if the time at which it was last emptied is more than `LIFETIME` before `now`,
    /// or more than `LIFETIME` after `now` because the clock was set back.
    fn entries(&self, now: SystemTime) -> MutexGuard<'_, CachedFiles> {
        let mut entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if now.duration_since(entries.emptied_at).unwrap_or_else(|back| back.duration()) > LIFETIME
        {
            *entries = CachedFiles::new(now);
        }
        entries
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(millis: u64) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_millis(millis)
    }

    fn id(inode: u64, changed: SystemTime) -> FileId {
        FileId { device_and_inode: (1, inode), len: 8, modified: at(0), status_changed: changed }
    }

    #[test]
    fn a_file_rewritten_with_the_same_length_is_never_stale_however_coarse_its_times() {
        for step in [1, 4, 10, 1000, 2000] {
            let (cache, mut random) = (Cache::new(), fastrand::Rng::with_seed(step));
            let (mut now, mut changed, mut version, mut reads) = (10_000, 0, 0_u64, 0);
            for _ in 0..20_000 {
                now += random.choice([0, 0, 1, 3, 50, 600]).unwrap();
                if random.u8(..50) == 0 {
                    (changed, version) = (now / step * step, version + 1);
                }
                let file = cache.get_or_read(id(1, at(changed)), at(now), || {
                    reads += 1;
                    Ok(SmallFile::new(version.to_le_bytes().into()))
                });
                assert_eq!(file.unwrap().bytes, version.to_le_bytes()[..], "step {step}, at {now}");
            }
            assert!(reads < 12_000, "the cache saved too little: {reads} reads");
        }
    }

    #[test]
    fn a_file_that_the_kernel_generates_is_not_cached() {
        let cache = Cache::new();
        for text in ["41\n", "42\n"] {
            let read = || Ok(SmallFile::new(text.into()));
            assert_eq!(cache.get_or_read(id(1, at(0)), at(10_000), read).unwrap().bytes, text);
        }
    }

    #[test]
    fn the_cache_is_bounded_in_size_and_in_time() {
        let (cache, file) = (Cache::new(), SmallFile::new(vec![0; 100 << 10]));
        let count_reads = |now| {
            let mut reads = 0;
            for inode in 0..1000 {
                let read = || Ok(file.clone()).inspect(|_| reads += 1);
                let id = FileId { len: file.bytes.len() as u64, ..id(inode, at(0)) };
                cache.get_or_read(id, at(now), read).unwrap();
            }
            reads
        };
        let cached = CAPACITY / (file.bytes.len() + ENTRY_OVERHEAD);
        assert_eq!(
            [10_000, 10_900, 11_001, 9_000].map(count_reads),
            [1000, 1000 - cached, 1000, 1000]
        );
    }
}
