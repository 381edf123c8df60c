//! An NSS module that reads two files, and leaves buffers, statuses and enumeration to the libnss
//! crate.

use libnss::group::{Group, GroupHooks};
use libnss::initgroups::InitgroupsHooks;
use libnss::interop::Response;
use libnss::passwd::{Passwd, PasswdHooks};
use libnss::{libnss_group_hooks, libnss_initgroups_hooks, libnss_passwd_hooks};

struct Files;

libnss_passwd_hooks!(rusty, Files);
libnss_group_hooks!(rusty, Files);
libnss_initgroups_hooks!(rusty, Files);

fn read<T>(name: &str, entry: fn(&[&str]) -> Option<T>) -> Response<Vec<T>> {
    let Ok(bytes) = std::fs::read(format!("/var/lib/pwconform-test/{name}")) else {
        return Response::Unavail;
    };
    let text = String::from_utf8_lossy(&bytes);
    Response::Success(
        text.split('\n').filter_map(|line| entry(&line.split(':').collect::<Vec<_>>())).collect(),
    )
}

fn user(fields: &[&str]) -> Option<Passwd> {
    let [name, passwd, uid, gid, gecos, dir, shell] =
        <[&str; 7]>::try_from(fields).ok()?.map(String::from);
    Some(Passwd { name, passwd, uid: uid.parse().ok()?, gid: gid.parse().ok()?, gecos, dir, shell })
}

fn group(fields: &[&str]) -> Option<Group> {
    let [name, passwd, gid, members] = <[&str; 4]>::try_from(fields).ok()?.map(String::from);
    let members =
        members.split(',').filter(|member| !member.is_empty()).map(String::from).collect();
    Some(Group { name, passwd, gid: gid.parse().ok()?, members })
}

fn first<T>(all: Response<Vec<T>>, wanted: impl Fn(&T) -> bool) -> Response<T> {
    let Response::Success(all) = all else { return Response::Unavail };
    all.into_iter().find(wanted).map_or(Response::NotFound, Response::Success)
}

impl PasswdHooks for Files {
    fn get_all_entries() -> Response<Vec<Passwd>> {
        read("passwd", user)
    }

    fn get_entry_by_uid(uid: u32) -> Response<Passwd> {
        first(read("passwd", user), |entry| entry.uid == uid)
    }

    fn get_entry_by_name(name: String) -> Response<Passwd> {
        first(read("passwd", user), |entry| entry.name == name)
    }
}

impl GroupHooks for Files {
    fn get_all_entries() -> Response<Vec<Group>> {
        read("group", group)
    }

    fn get_entry_by_gid(gid: u32) -> Response<Group> {
        first(read("group", group), |entry| entry.gid == gid)
    }

    fn get_entry_by_name(name: String) -> Response<Group> {
        first(read("group", group), |entry| entry.name == name)
    }
}

impl InitgroupsHooks for Files {
    fn get_entries_by_user(user: String) -> Response<Vec<Group>> {
        let Response::Success(mut all) = read("group", group) else { return Response::Unavail };
        all.retain(|entry| entry.members.contains(&user));
        Response::Success(all)
    }
}
