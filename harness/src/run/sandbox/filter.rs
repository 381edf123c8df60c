//! The seccomp filter: which system calls are passed to the supervisor, on each architecture.

use std::mem::offset_of;

use libc::{
    BPF_ABS, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_JSET, BPF_K, BPF_LD, BPF_RET, BPF_W, seccomp_data,
    sock_filter,
};

/// What a system call does. `path` and `paths` are positions among its arguments. Where a path is
/// not the first argument, a folder's descriptor stands before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(any(target_arch = "x86", target_arch = "x86_64")), allow(dead_code))]
pub enum Syscall {
    /// The flags follow the path.
    Open {
        path: usize,
    },
    /// `openat2`. The flags are the first word of a struct that follows the path.
    Open2,
    /// The struct follows the path.
    Stat {
        path: usize,
    },
    /// A stat of a 32-bit program, whose struct is not this machine's.
    ForeignStat {
        path: usize,
    },
    Statx,
    Access {
        path: usize,
    },
    /// Alters or removes what one or two paths name. With `at`, each follows a folder's descriptor.
    Alter {
        paths: &'static [usize],
        at: bool,
    },
    Socket,
    Connect,
    Socketcall,
    Read,
    Readv,
    Pread,
    Getuid,
    Geteuid,
    Getgroups,
}

use Syscall::*;

const fn alter(paths: &'static [usize], at: bool) -> Syscall {
    Alter { paths, at }
}

/// System calls by number.
type Table = &'static [(libc::c_long, Syscall)];

/// The calls that every supported architecture has, by the libc crate's numbers for this one.
const NATIVE: Table = &[
    (libc::SYS_openat, Open { path: 1 }),
    (libc::SYS_openat2, Open2),
    #[cfg(target_pointer_width = "64")]
    (libc::SYS_newfstatat, Stat { path: 1 }),
    (libc::SYS_statx, Statx),
    (libc::SYS_faccessat, Access { path: 1 }),
    (libc::SYS_faccessat2, Access { path: 1 }),
    (libc::SYS_socket, Socket),
    (libc::SYS_connect, Connect),
    (libc::SYS_read, Read),
    (libc::SYS_readv, Readv),
    (libc::SYS_pread64, Pread),
    (libc::SYS_getuid, Getuid),
    (libc::SYS_geteuid, Geteuid),
    (libc::SYS_getgroups, Getgroups),
    (libc::SYS_unlinkat, alter(&[1], true)),
    (libc::SYS_renameat2, alter(&[1, 3], true)),
    (libc::SYS_linkat, alter(&[1, 3], true)),
    (libc::SYS_truncate, alter(&[0], false)),
    (libc::SYS_fchmodat, alter(&[1], true)),
    (libc::SYS_fchownat, alter(&[1], true)),
    (libc::SYS_utimensat, alter(&[1], true)),
    #[cfg(not(target_arch = "riscv64"))]
    (libc::SYS_renameat, alter(&[1, 3], true)),
];

/// Defines the table for 32-bit x86 and, for a test, the kernel's names for its numbers.
#[cfg(target_arch = "x86_64")]
macro_rules! i386 {
    ($($name:ident $number:literal $call:expr;)*) => {
        const I386: Table = &[$(($number, $call)),*];
        #[cfg(test)]
        const I386_NAMES: &[&str] = &[$(stringify!($name)),*];
    };
}

// 32-bit programs run natively here, under numbers of their own.
#[cfg(target_arch = "x86_64")]
i386! {
    open 5 Open { path: 0 };
    openat 295 Open { path: 1 };
    openat2 437 Open2;
    statx 383 Statx;
    stat 106 ForeignStat { path: 0 };
    stat64 195 ForeignStat { path: 0 };
    lstat64 196 ForeignStat { path: 0 };
    fstatat64 300 ForeignStat { path: 1 };
    access 33 Access { path: 0 };
    faccessat 307 Access { path: 1 };
    faccessat2 439 Access { path: 1 };
    socketcall 102 Socketcall;
    socket 359 Socket;
    connect 362 Connect;
    read 3 Read;
    readv 145 Readv;
    pread64 180 Pread;
    getuid 24 Getuid;
    getuid32 199 Getuid;
    geteuid 49 Geteuid;
    geteuid32 201 Geteuid;
    creat 8 alter(&[0], false);
    unlink 10 alter(&[0], false);
    rename 38 alter(&[0, 1], false);
    truncate 92 alter(&[0], false);
    truncate64 193 alter(&[0], false);
    unlinkat 301 alter(&[1], true);
    renameat 302 alter(&[1, 3], true);
    renameat2 353 alter(&[1, 3], true);
    getgroups32 205 Getgroups;
}

/// The kernel's `AUDIT_ARCH_` numbers.
#[allow(dead_code, reason = "a build uses only its own machine's")]
mod audit {
    pub const X86_64: u32 = 0xc000_003e;
    pub const I386: u32 = 0x4000_0003;
    pub const AARCH64: u32 = 0xc000_00b7;
    pub const RISCV64: u32 = 0xc000_00f3;
}

#[cfg(target_arch = "x86_64")]
const ARCHITECTURES: &[(u32, &[Table])] = {
    const OLDER: Table = &[
        (libc::SYS_open, Open { path: 0 }),
        (libc::SYS_stat, Stat { path: 0 }),
        (libc::SYS_lstat, Stat { path: 0 }),
        (libc::SYS_access, Access { path: 0 }),
        (libc::SYS_creat, alter(&[0], false)),
        (libc::SYS_unlink, alter(&[0], false)),
        (libc::SYS_rename, alter(&[0, 1], false)),
        (libc::SYS_link, alter(&[0, 1], false)),
        (libc::SYS_chmod, alter(&[0], false)),
        (libc::SYS_chown, alter(&[0], false)),
        (libc::SYS_lchown, alter(&[0], false)),
    ];
    &[(audit::X86_64, &[NATIVE, OLDER]), (audit::I386, &[I386])]
};
#[cfg(target_arch = "aarch64")]
const ARCHITECTURES: &[(u32, &[Table])] = &[(audit::AARCH64, &[NATIVE])];
#[cfg(target_arch = "riscv64")]
const ARCHITECTURES: &[(u32, &[Table])] = &[(audit::RISCV64, &[NATIVE])];
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "riscv64")))]
const ARCHITECTURES: &[(u32, &[Table])] = &[];

/// The executor keeps its own descriptors at this number and above.
const FIRST_EXECUTOR_FD: i32 = 200;

/// Whether there is a filter for the architecture that this program was built for.
pub fn is_supported() -> bool {
    !ARCHITECTURES.is_empty()
}

/// What the system call with this number does, if it is one that the filter knows.
pub fn classify(architecture: u32, number: i32) -> Option<Syscall> {
    let (_, tables) = ARCHITECTURES.iter().find(|(known, _)| *known == architecture)?;
    let mut calls = tables.iter().copied().flatten();
    calls.find(|(known, _)| *known == libc::c_long::from(number)).map(|&(_, call)| call)
}

/// The size of a pointer in the calling program.
pub fn word_size(architecture: u32) -> usize {
    const AUDIT_ARCH_64BIT: u32 = 0x8000_0000;
    if architecture & AUDIT_ARCH_64BIT == 0 { 4 } else { 8 }
}

/// A BPF instruction. A jump skips `jt` instructions if its test is true, and `jf` if it is false.
fn op(code: u32, k: u32, jt: usize, jf: usize) -> sock_filter {
    sock_filter { code: code as u16, jt: jt as u8, jf: jf as u8, k }
}

/// Loads the word at `offset` in `struct seccomp_data`.
fn load(offset: usize) -> sock_filter {
    op(BPF_LD | BPF_W | BPF_ABS, offset as u32, 0, 0)
}

/// The filter that holds each call that `wanted` accepts. A program of an architecture that is
/// not listed is killed, since it would read the machine's own files.
pub fn program(wanted: impl Fn(Syscall) -> bool) -> Vec<sock_filter> {
    let argument = |index: usize| load(offset_of!(seccomp_data, args) + 8 * index);
    let verdict = |action| op(BPF_RET | BPF_K, action, 0, 0);
    let allow = verdict(libc::SECCOMP_RET_ALLOW);
    let hold = verdict(libc::SECCOMP_RET_USER_NOTIF);
    let hold_unless = |index, test, k: i32| {
        vec![argument(index), op(BPF_JMP | test | BPF_K, k as u32, 0, 1), allow, hold]
    };
    let mut program = vec![load(offset_of!(seccomp_data, arch))];
    for &(architecture, tables) in ARCHITECTURES {
        let mut block = vec![load(offset_of!(seccomp_data, nr))];
        for &(number, call) in tables.iter().copied().flatten().filter(|(_, call)| wanted(*call)) {
            let body = match call {
                // With AT_EMPTY_PATH these are fstat, and name no path.
                Stat { path: 1 } | ForeignStat { path: 1 } => {
                    hold_unless(3, BPF_JSET, libc::AT_EMPTY_PATH)
                }
                Statx => hold_unless(2, BPF_JSET, libc::AT_EMPTY_PATH),
                Read | Readv | Pread => hold_unless(0, BPF_JGE, FIRST_EXECUTOR_FD),
                _ => vec![hold],
            };
            block.push(op(BPF_JMP | BPF_JEQ | BPF_K, number as u32, 0, body.len()));
            block.extend(body);
        }
        block.push(allow);
        program.push(op(BPF_JMP | BPF_JEQ | BPF_K, architecture, 0, block.len()));
        program.extend(block);
    }
    program.push(verdict(libc::SECCOMP_RET_KILL_PROCESS));
    program
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    /// Fails unless the kernel's `header` gives each name its number.
    fn agree(header: &str, numbers: impl Iterator<Item = (String, i64)>) {
        let assertions = numbers
            .map(|(name, number)| format!("_Static_assert({name} == {number}, \"{name}\");\n"));
        let folder = tempfile::tempdir().unwrap();
        let source = folder.path().join("numbers.c");
        std::fs::write(&source, format!("#include <{header}>\n{}", assertions.collect::<String>()))
            .unwrap();
        let output = Command::new("cc").arg("-fsyntax-only").arg(source).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }

    #[test]
    fn the_numbers_are_those_of_the_kernels_headers() {
        let machines = [
            ("X86_64", audit::X86_64),
            ("I386", audit::I386),
            ("AARCH64", audit::AARCH64),
            ("RISCV64", audit::RISCV64),
        ];
        agree(
            "linux/audit.h",
            machines
                .into_iter()
                .map(|(name, number)| (format!("AUDIT_ARCH_{name}"), number.into())),
        );
        #[cfg(target_arch = "x86_64")]
        agree(
            "asm/unistd_32.h",
            I386_NAMES
                .iter()
                .zip(I386)
                .map(|(name, (number, _))| (format!("__NR_{name}"), *number)),
        );
    }
}
