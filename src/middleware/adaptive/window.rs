//! A counter over a sliding window of time, which needs no lock.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Counts for the last `N` buckets of time, each `WIDTH` microseconds long.
///
/// The array has `N` slots, and bucket number `n` uses slot `n % N`. A slot holds the bucket's number in its high 32
/// bits and the count in its low 32 bits. One atomic update can therefore both discard the count of an older bucket and
/// add to the new count.
pub(super) struct SlidingWindow<const N: usize, const WIDTH: u64>([AtomicU64; N]);

impl<const N: usize, const WIDTH: u64> SlidingWindow<N, WIDTH> {
    pub(super) fn new() -> Self {
        Self([const { AtomicU64::new(0) }; N])
    }

    /// Adds `amount` to the bucket that contains the time `now`.
    pub(super) fn add(&self, now: u64, amount: u32) {
        let bucket = now / WIDTH;
        let added = |old| {
            Some(bucket << 32 | u64::from(count_for_bucket(old, bucket).saturating_add(amount)))
        };
        // `fetch_update` cannot fail, because the closure always returns `Some`.
        let _ = self.slot(bucket).fetch_update(Relaxed, Relaxed, added);
    }

    /// Subtracts 1 from the bucket that contains the time `added_at`, unless that bucket has left the window.
    #[cfg(feature = "breaker")]
    pub(super) fn subtract_one(&self, added_at: u64) {
        let bucket = added_at / WIDTH;
        let lowered = |old| (count_for_bucket(old, bucket) > 0).then(|| old - 1);
        let _ = self.slot(bucket).fetch_update(Relaxed, Relaxed, lowered);
    }

    /// Returns the count of each bucket in the window, newest first.
    pub(super) fn counts(&self, now: u64) -> impl Iterator<Item = u32> {
        let buckets = (0..=now / WIDTH).rev().take(N);
        buckets.map(|bucket| count_for_bucket(self.slot(bucket).load(Relaxed), bucket))
    }

    fn slot(&self, bucket: u64) -> &AtomicU64 {
        &self.0[(bucket % N as u64) as usize]
    }
}

/// Returns the count in `slot`, or 0 if the slot still holds an older bucket than `bucket`.
fn count_for_bucket(slot: u64, bucket: u64) -> u32 {
    if (slot >> 32) as u32 == bucket as u32 { slot as u32 } else { 0 }
}
