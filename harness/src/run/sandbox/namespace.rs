//! The namespace sandbox: a private user and mount namespace. It is the faster of the two, and
//! leaves nothing to clean up.

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::{fs, io};

use rustix::mount::{MountPropagationFlags, mount_bind_recursive, mount_change};
use rustix::process::{getegid, geteuid};

use super::mounts::{Entries, at, cover};
use super::stage::StageDir;
use super::sys;

/// The stage's folder. It is inside the namespace's own `/run`, so nobody else sees it.
const STAGE: &str = "/run/.pwconform";

/// Enters the namespace with this uid and gid, or as the same user, and puts the stage behind
/// `/etc` and `/run`. Everything else in those two stays visible. The process must have one thread.
pub fn enter(ids: Option<[u32; 2]>) -> io::Result<StageDir> {
    let (outer_uid, outer_gid) = (geteuid().as_raw(), getegid().as_raw());
    let [uid, gid] = ids.unwrap_or([outer_uid, outer_gid]);
    // Root needs no user namespace, and would lose its powers in one.
    if ids.is_some() || outer_uid != 0 || sys::unshare(libc::CLONE_NEWNS).is_err() {
        at("unshare", sys::unshare(libc::CLONE_NEWUSER | libc::CLONE_NEWNS))?;
        let write = |path, text: String| at(path, fs::write(path, text));
        write("/proc/self/setgroups", "deny".into())?;
        write("/proc/self/uid_map", format!("{uid} {outer_uid} 1"))?;
        write("/proc/self/gid_map", format!("{gid} {outer_gid} 1"))?;
    }
    at("mount", mount_change("/", MountPropagationFlags::PRIVATE | MountPropagationFlags::REC))?;

    let stage = StageDir::new(STAGE.into());
    // `/var/run` is usually a link to `/run`, and then needs no cover of its own.
    let is_separate = fs::symlink_metadata("/var/run").is_ok_and(|found| found.is_dir());
    let folders: &[&str] = if is_separate { &["/run", "/var/run"] } else { &["/run"] };
    for run in folders.iter().map(Path::new) {
        let entries = Entries::of(run, &["utmp", "utmpx", "nscd", ".pwconform"])?;
        cover(run)?;
        entries.restore(run)?;
        symlink(stage.utmp(), run.join("utmp"))?;
        fs::create_dir(run.join("nscd"))?;
        symlink(stage.nscd(), run.join("nscd/socket"))?;
    }
    fs::create_dir_all(stage.etc())?;
    let staged = ["passwd", "group", "nsswitch.conf", ".pwconform-new"];
    Entries::of(Path::new("/etc"), &staged)?.restore(&stage.etc())?;
    at("mount on /etc", mount_bind_recursive(stage.etc(), "/etc"))?;
    // A working directory of /etc would otherwise still be the machine's own.
    let _may_be_out_of_reach = std::env::current_dir().and_then(std::env::set_current_dir);
    Ok(stage)
}

/// The real `/proc`, once `cover_proc` has run.
fn real_proc() -> PathBuf {
    Path::new(STAGE).join("proc")
}

/// Replaces `/proc` with links to the real one, except that `/proc/self/loginuid` leads to the
/// stage for every process, and `/proc/self/exe` to `program`.
pub fn cover_proc(stage: &StageDir, program: Option<&Path>) -> io::Result<()> {
    fs::create_dir(real_proc())?;
    at("mount of /proc", mount_bind_recursive("/proc", real_proc()))?;
    cover(Path::new("/proc"))?;
    fs::create_dir("/proc/self")?;
    symlink(stage.loginuid(), "/proc/self/loginuid")?;
    if let Some(program) = program {
        symlink(program, "/proc/self/exe")?;
    }
    for folder in ["", "self"] {
        for entry in fs::read_dir(real_proc().join(folder))?.flatten() {
            let name = entry.file_name();
            let link = Path::new("/proc").join(folder).join(&name);
            if name.to_string_lossy().parse::<u32>().is_err()
                && fs::symlink_metadata(&link).is_err()
            {
                symlink(entry.path(), link)?;
            }
        }
    }
    Ok(())
}

/// Makes `/proc/PID` appear in a covered `/proc`.
pub fn show_process(pid: u32) -> io::Result<()> {
    symlink(real_proc().join(pid.to_string()), format!("/proc/{pid}"))
}

/// Where the processes of the machine are listed.
pub fn processes() -> PathBuf {
    Some(real_proc()).filter(|path| path.exists()).unwrap_or_else(|| "/proc".into())
}
