//! Reads CPU use on Linux, from `/proc` and `/sys/fs/cgroup`.
//!
//! A process can run out of CPU in two ways: all the cores that it is allowed to use are busy, or one of its cgroups
//! has used up its quota. So CPU use is measured as a fraction of the cores and as a fraction of each quota, and the
//! highest fraction is reported.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

/// Measures CPU use as the difference between two samples of the kernel's counters.
pub(super) struct CpuMeter {
    /// The root of the file system, which tests replace with a temporary folder.
    filesystem_root: PathBuf,
    /// The previous sample. The lock is never contended, since the shedder lets only one request at a time measure.
    last_sample: Mutex<CpuSample>,
}

/// The kernel's CPU counters at one instant.
struct CpuSample {
    at: Instant,
    /// The busy ticks and the total ticks, summed over the cores that the process is allowed to use.
    busy_and_total_ticks: Option<(f64, f64)>,
    /// One entry for each cgroup that has a quota. The key is the cgroup's hierarchy and path. The value is the CPU
    /// time that the cgroup has used, in seconds, and its quota, in cores.
    usage_and_quota_by_cgroup: BTreeMap<PathBuf, (f64, f64)>,
}

impl CpuMeter {
    pub(super) fn new(root: PathBuf) -> Self {
        Self {
            last_sample: Mutex::new(CpuSample::take(&root, Instant::now())),
            filesystem_root: root,
        }
    }

    /// Returns the share of the CPU that was used since the last call, or `None` if the counters cannot be read.
    pub(super) fn read(&self, now: Instant) -> Option<f64> {
        let mut last = self.last_sample.lock().unwrap_or_else(PoisonError::into_inner);
        let old = std::mem::replace(&mut *last, CpuSample::take(&self.filesystem_root, now));
        let seconds = last.at.saturating_duration_since(old.at).as_secs_f64();
        let of_cores = last
            .busy_and_total_ticks
            .zip(old.busy_and_total_ticks)
            .map(|(new, old)| (new.0 - old.0) / (new.1 - old.1).max(1.0));
        // Skip a cgroup whose quota was added, removed or changed between the two samples. There is then no single
        // quota to divide its CPU time by.
        let of_quotas =
            last.usage_and_quota_by_cgroup.iter().filter_map(|(group, &(used, cores))| {
                let (used_before, _) =
                    old.usage_and_quota_by_cgroup.get(group).filter(|old| old.1 == cores)?;
                Some((used - used_before) / (seconds * cores))
            });
        of_cores.into_iter().chain(of_quotas).reduce(f64::max)
    }
}

impl CpuSample {
    fn take(root: &Path, at: Instant) -> Self {
        Self {
            at,
            busy_and_total_ticks: read_core_ticks(root),
            usage_and_quota_by_cgroup: read_cgroup_quotas(root),
        }
    }
}

fn read_file(folder: &Path, file: &str) -> Option<String> {
    std::fs::read_to_string(folder.join(file)).ok()
}

/// Returns the rest of the first line of `text` that starts with `key`.
fn value_after_key<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    text.lines().find_map(|line| line.strip_prefix(key)).map(str::trim)
}

/// Returns the busy ticks and the total ticks, summed over the cores that the process is allowed to use.
fn read_core_ticks(root: &Path) -> Option<(f64, f64)> {
    let range = |text: &str| {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        Some(first.parse().ok()?..=last.parse().ok()?)
    };
    let status = read_file(root, "proc/self/status")?;
    let allowed: Vec<RangeInclusive<u32>> =
        value_after_key(&status, "Cpus_allowed_list:")?.split(',').filter_map(range).collect();

    let (mut idle, mut all) = (0.0, 0.0);
    for line in read_file(root, "proc/stat")?.lines() {
        let mut fields = line.split(' ');
        let core = fields.next().and_then(|name| name.strip_prefix("cpu")?.parse().ok());
        if core.is_some_and(|core| allowed.iter().any(|range| range.contains(&core))) {
            // The columns are: user, nice, system, idle, iowait, irq, softirq, steal
            let times: Vec<f64> = fields.take(8).filter_map(|field| field.parse().ok()).collect();
            idle += times.get(3..5)?.iter().sum::<f64>();
            all += times.iter().sum::<f64>();
        }
    }
    (all > 0.0).then_some((all - idle, all))
}

/// Reads the process's cgroups. For each cgroup that has a quota, returns the CPU time used, in seconds, and the quota,
/// in cores.
fn read_cgroup_quotas(root: &Path) -> BTreeMap<PathBuf, (f64, f64)> {
    let (mount, memberships) =
        (root.join("sys/fs/cgroup"), read_file(root, "proc/self/cgroup").unwrap_or_default());
    let mut quotas = BTreeMap::new();
    for line in memberships.lines() {
        let [_, controllers, path] = line.splitn(3, ':').collect::<Vec<_>>()[..] else { continue };
        // Read the cgroup and each of its ancestors, because any of them might have a quota. Also, a container might
        // mount one of the ancestors as the root of `/sys/fs/cgroup`, so the full path might not exist there.
        let groups = Path::new(path.trim_start_matches('/')).ancestors();
        let read_quota = |group: &Path| match controllers {
            "" => read_cgroup_v2(&mount.join(group)),
            _ if controllers.split(',').any(|name| name == "cpu") => read_cgroup_v1(&mount, group),
            _ => None,
        };
        quotas
            .extend(groups.filter_map(|group| {
                Some((Path::new(controllers).join(group), read_quota(group)?))
            }));
    }
    quotas
}

/// Reads a version 2 cgroup. Returns its used CPU time in seconds and its quota in cores, or `None` if it has no quota.
fn read_cgroup_v2(group: &Path) -> Option<(f64, f64)> {
    let limit = read_file(group, "cpu.max")?;
    let (quota, period) = limit.trim().split_once(' ')?;
    let cores = quota.parse::<f64>().ok()? / period.parse::<f64>().ok()?;
    Some((
        value_after_key(&read_file(group, "cpu.stat")?, "usage_usec")?.parse::<f64>().ok()? / 1e6,
        cores,
    ))
}

/// Reads a version 1 cgroup. Returns its used CPU time in seconds and its quota in cores, or `None` if it has no quota.
fn read_cgroup_v1(mount: &Path, group: &Path) -> Option<(f64, f64)> {
    let number = |controller, file| {
        read_file(&mount.join(controller).join(group), file)?.trim().parse::<f64>().ok()
    };
    let cores = number("cpu", "cpu.cfs_quota_us").filter(|&quota| quota > 0.0)?
        / number("cpu", "cpu.cfs_period_us")?;
    Some((number("cpuacct", "cpuacct.usage")? / 1e9, cores))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// Returns the CPU reading over two seconds. Each item of `files` is a path, its text before, and its text after,
    /// which is empty if the file does not change.
    fn reading(files: &[(&str, &str, &str)]) -> Option<f64> {
        let root = tempfile::tempdir().unwrap();
        let write = |name: &str, text: &str| {
            std::fs::create_dir_all(root.path().join(name).parent().unwrap()).unwrap();
            std::fs::write(root.path().join(name), text).unwrap();
        };
        files.iter().for_each(|(name, before, _)| write(name, before));
        let meter = CpuMeter::new(root.path().into());
        files
            .iter()
            .filter(|(_, _, after)| !after.is_empty())
            .for_each(|(name, _, after)| write(name, after));
        let later = meter.last_sample.lock().unwrap().at + Duration::from_secs(2);
        meter.read(later)
    }

    const CORES: [(&str, &str, &str); 2] = [
        ("proc/self/status", "Name:\tx\nCpus_allowed_list:\t1-2,7\n", ""),
        (
            "proc/stat",
            "cpu  9 9 9 9 9 9 9 9\ncpu0 0 0 0 1 0 0 0 0\ncpu1 0 0 0 1 0 0 0 0\nintr 5\n",
            "cpu  99 9 9 9 9 9 9 9\ncpu0 200 0 0 1 0 0 0 0\ncpu1 30 0 20 141 10 0 0 0\nintr 9\n",
        ),
    ];

    #[test]
    fn only_the_allowed_cores_count() {
        assert_eq!(reading(&CORES), Some(0.25));
    }

    #[test]
    fn a_quota_counts_wherever_it_is_set() {
        let version_2 = [
            ("proc/self/cgroup", "0::/pod/app\n", ""),
            ("sys/fs/cgroup/pod/app/cpu.max", "max 100000\n", ""),
            ("sys/fs/cgroup/pod/cpu.max", "50000 100000\n", ""),
            (
                "sys/fs/cgroup/pod/cpu.stat",
                "usage_usec 1000000\nuser_usec 1\n",
                "usage_usec 1750000\n",
            ),
        ];
        assert_eq!(reading(&[&CORES[..], &version_2].concat()), Some(0.75));
        let version_1 = [
            ("proc/self/cgroup", "3:cpuset:/\n2:cpu,cpuacct:/docker/abc\n", ""),
            ("sys/fs/cgroup/cpu/cpu.cfs_quota_us", "200000\n", ""),
            ("sys/fs/cgroup/cpu/cpu.cfs_period_us", "100000\n", ""),
            ("sys/fs/cgroup/cpuacct/cpuacct.usage", "0\n", "2000000000\n"),
        ];
        assert_eq!(reading(&version_1), Some(0.5));
    }

    #[test]
    fn a_quota_that_is_lifted_set_or_changed_is_left_out_once() {
        for (before, after) in
            [("10000 100000", "max 100000"), ("max 100000", "10000 100000"), ("9 1", "1 100")]
        {
            let files = [
                ("proc/self/cgroup", "0::/pod/app\n", ""),
                ("sys/fs/cgroup/pod/app/cpu.max", before, after),
                ("sys/fs/cgroup/pod/app/cpu.stat", "usage_usec 0\n", "usage_usec 500000\n"),
                ("sys/fs/cgroup/pod/cpu.max", "100000 100000\n", ""),
                ("sys/fs/cgroup/pod/cpu.stat", "usage_usec 9000000000", "usage_usec 9001000000"),
            ];
            assert_eq!(reading(&files), Some(0.5), "{before}");
        }
    }

    #[test]
    fn with_no_files_there_is_no_reading() {
        assert_eq!(reading(&[]), None);
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn this_system_gives_a_reading() {
        assert!(CpuMeter::new("/".into()).read(Instant::now()).is_some_and(|share| share >= 0.0));
    }
}
