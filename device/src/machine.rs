//! How much memory this process may use.

/// The least of the machine's memory and the limits of the process's cgroups, if the system says.
#[cfg(target_os = "linux")]
pub(crate) fn memory_bytes() -> Option<u64> {
    linux::memory_bytes("/".as_ref())
}

/// The machine's memory, if the system says.
#[cfg(not(target_os = "linux"))]
pub(crate) fn memory_bytes() -> Option<u64> {
    let mut system = sysinfo::System::new();
    system.refresh_memory_specifics(sysinfo::MemoryRefreshKind::nothing().with_ram());
    Some(system.total_memory()).filter(|&bytes| bytes > 0)
}

#[cfg(target_os = "linux")]
mod linux {
    use std::path::{Component, Path, PathBuf};

    /// `root` stands for `/`.
    pub fn memory_bytes(root: &Path) -> Option<u64> {
        let total = number_after("MemTotal:", &read(&root.join("proc/meminfo")));
        let mut limits = Vec::from_iter(total.map(|kibibytes| kibibytes.saturating_mul(1024)));
        let groups = read(&root.join("proc/self/cgroup"));
        for mount in read(&root.join("proc/self/mountinfo")).lines().filter_map(CgroupMount::parse)
        {
            let top = root.join(mount.point.strip_prefix("/").unwrap_or(&mount.point));
            for own in groups.lines().filter_map(|line| mount.place_of(line)) {
                limits.extend(own.ancestors().flat_map(|group| limits_in(&top.join(group))));
            }
        }
        limits.into_iter().filter(|&bytes| bytes > 0).min()
    }

    /// Those of both versions. Where there is none, version 2 says "max" and version 1 a huge number.
    fn limits_in(folder: &Path) -> impl Iterator<Item = u64> + use<> {
        let files = ["memory.max", "memory.high", "memory.limit_in_bytes"];
        let own = files.map(|name| read(&folder.join(name)).trim().parse().ok());
        // Version 1 also tells of the ancestors that a container's mount hides.
        let above = number_after("hierarchical_memory_limit", &read(&folder.join("memory.stat")));
        own.into_iter().flatten().chain(above)
    }

    /// A mounted hierarchy that can limit memory.
    struct CgroupMount {
        is_version_2: bool,
        /// The cgroup that appears at `point`.
        top: PathBuf,
        point: PathBuf,
    }

    impl CgroupMount {
        /// From `ID PARENT DEVICE TOP POINT OPTIONS… - TYPE SOURCE OPTIONS`.
        fn parse(line: &str) -> Option<Self> {
            let (mount, system) = line.split_once(" - ")?;
            let mut system = system.split(' ');
            let is_version_2 = match (system.next()?, system.nth(1)?) {
                ("cgroup2", _) => true,
                ("cgroup", options) if names_memory(options) => false,
                _ => return None,
            };
            let mut paths = mount.split(' ').skip(3).map(unescaped);
            Some(Self { is_version_2, top: paths.next()?, point: paths.next()? })
        }

        /// Where below `point` the cgroup of `ID:CONTROLLERS:PATH` lies, if it does.
        fn place_of<'a>(&self, line: &'a str) -> Option<&'a Path> {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            let is_here =
                if self.is_version_2 { controllers.is_empty() } else { names_memory(controllers) };
            let below = Path::new(path).strip_prefix(&self.top).ok()?;
            // A cgroup outside the process's namespace begins with "..".
            let is_inside = below.components().all(|part| matches!(part, Component::Normal(_)));
            (is_here && is_inside).then_some(below)
        }
    }

    fn names_memory(list: &str) -> bool {
        list.split(',').any(|name| name == "memory")
    }

    /// The kernel escapes just these four.
    fn unescaped(path: &str) -> PathBuf {
        let escapes = [(r"\040", " "), (r"\011", "\t"), (r"\012", "\n"), (r"\134", r"\")];
        escapes.iter().fold(path.to_owned(), |path, (from, to)| path.replace(from, to)).into()
    }

    fn number_after(label: &str, text: &str) -> Option<u64> {
        let rest = text.lines().find_map(|line| line.strip_prefix(label))?;
        rest.split_whitespace().next()?.parse().ok()
    }

    /// Empty if it cannot be read. Another mount's name need not be UTF-8.
    fn read(path: &Path) -> String {
        String::from_utf8_lossy(&std::fs::read(path).unwrap_or_default()).into_owned()
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn this_machine_says_how_much_memory_it_has() {
        assert!(super::memory_bytes().unwrap() >= 64 << 20);
    }

    #[cfg(target_os = "linux")]
    mod cgroups {
        const MACHINE: u64 = 4000 * 1024;
        const VERSION_2: &str = "30 24 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw";

        fn limit(mounts: &str, groups: &str, files: &[(&str, &str)]) -> u64 {
            let root = tempfile::tempdir().unwrap();
            let write = |path: &str, bytes: &[u8]| {
                let path = root.path().join(path);
                std::fs::create_dir_all(path.parent().unwrap()).unwrap();
                std::fs::write(path, [bytes, b"\n"].concat()).unwrap();
            };
            write("proc/meminfo", b"MemTotal:        4000 kB\nMemFree:         1 kB");
            write("proc/self/cgroup", groups.as_bytes());
            let disk = b"24 1 8:1 / /caf\xe9 rw - ext4 /dev/sda1 rw\n";
            write("proc/self/mountinfo", &[disk, mounts.as_bytes()].concat());
            for (path, text) in files {
                write(&format!("sys/fs/{path}"), text.as_bytes());
            }
            crate::machine::linux::memory_bytes(root.path()).unwrap()
        }

        #[test]
        fn the_least_limit_of_the_cgroup_and_its_ancestors_holds() {
            for (file, text, expected) in [
                ("a.slice/b:c.service/memory.max", "1000", 1000),
                ("a.slice/b:c.service/memory.high", "2000", 2000),
                ("a.slice/memory.high", "3000", 3000),
                ("memory.max", "4000", 4000),
                ("memory.max", "6000", 5000),
                ("a.slice/b:c.service/memory.max", "max", 5000),
                ("a.slice/other.service/memory.max", "1000", 5000),
                ("a.slice/b:c.service/child/memory.max", "1000", 5000),
            ] {
                let files =
                    [("cgroup/a.slice/memory.max", "5000"), (&format!("cgroup/{file}"), text)];
                assert_eq!(limit(VERSION_2, "0::/a.slice/b:c.service", &files), expected, "{file}");
            }
        }

        #[test]
        fn the_machine_limits_a_cgroup_with_a_higher_limit_or_none() {
            assert_eq!(limit("", "", &[]), MACHINE);
            for text in ["max", "9223372036854771712", "", "0"] {
                assert_eq!(limit(VERSION_2, "0::/", &[("cgroup/memory.max", text)]), MACHINE);
            }
        }

        #[test]
        fn a_container_sees_its_own_cgroup_at_the_mount() {
            let files = [("cgroup/memory.max", "7000"), ("cgroup/in/memory.max", "6000")];
            assert_eq!(limit(VERSION_2, "0::/", &files), 7000);
            let part = "30 24 0:26 /docker/1f /sys/fs/cgroup ro - cgroup2 cgroup rw";
            assert_eq!(limit(part, "0::/docker/1f/in", &files), 6000);
            assert_eq!(limit(part, "0::/docker/1f2", &files), MACHINE, "another's cgroup");
            assert_eq!(limit(VERSION_2, "0::/../in", &files), MACHINE, "outside the namespace");
        }

        #[test]
        fn version_1_is_found_by_its_controller_wherever_it_is_mounted() {
            let mounts = "31 24 0:27 / /sys/fs/cpu rw - cgroup cgroup rw,cpu\n\
                          32 24 0:28 / /sys/fs/my\\040memory rw - cgroup cgroup rw,blkio,memory\n\
                          33 24 0:29 / /sys/fs/unified rw - cgroup2 cgroup2 rw";
            let groups = "5:cpu:/wrong\n4:blkio,memory:/job/step\n0::/wrong";
            let mut files = vec![
                ("cpu/job/memory.limit_in_bytes", "1"),
                ("my memory/wrong/memory.limit_in_bytes", "2"),
                ("my memory/job/memory.limit_in_bytes", "9000"),
                ("my memory/job/step/memory.limit_in_bytes", "9223372036854771712"),
            ];
            assert_eq!(limit(mounts, groups, &files), 9000);
            files.push(("my memory/memory.stat", "cache 3\nhierarchical_memory_limit 8000"));
            assert_eq!(limit(mounts, groups, &files), 8000);
        }
    }
}
