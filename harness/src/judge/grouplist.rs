//! getgrouplist.

use std::collections::HashSet;

use memchr::memmem;

use super::finding::{Mismatch, mismatch};
use super::reading::{is_comment, spells};
use super::state::{ModelState, key_text};
use crate::model::case::{Call, Content, File, trim};
use crate::model::function::{Db, Function};
use crate::model::rule::Rule;
use crate::model::symptom::{BrokenRule, FailureKind, Output};
use crate::model::transcript::{FILL_BYTE, Flaws, Observed, Value, gid_list};

/// The last call, and the count that it gave.
#[derive(Default)]
pub struct GroupLists {
    call: Option<Call>,
    count: i32,
}

impl GroupLists {
    pub fn judge(&mut self, state: &mut ModelState<'_>, it: &Observed) {
        let Value::Groups { count, gids } = &it.seen.value else { return };
        let (status, room, file) = (it.seen.status, it.call.size as i32, state.file(Db::Group));
        let troubled = it.injected().is_some() || file.content().is_none();
        if status < 0 && troubled && (*count <= room || !it.errno_kept()) {
            state.may_fail(it, &file, it.seen.errno);
            return;
        }
        let last = std::mem::replace(self, Self { call: Some(it.call.clone()), count: *count });
        let same =
            last.call.is_some_and(|last| last.has_key_of(&it.call) && last.route == it.call.route);
        let wrong = |part, how, expected: String| {
            let observed = format!("{status} with *ngroups = {count}");
            Some(mismatch(Rule::GroupListCount.by(part, how), expected, observed))
        };
        // The list ends where the return value says: it is right so far, or the array is as it was.
        let content = file.or_empty(Db::Group);
        let parts = gids.split_at_checked(status as usize).filter(|_| status > 0 && *count == room);
        let is_fill = |gid: &u32| gid.to_ne_bytes() == [FILL_BYTE; 4];
        let is_unset = parts.is_some_and(|(list, rest)| {
            rest.first().is_some_and(|gid| is_fill(gid) || compare(it, &content, list).is_none())
        });
        let gids = if is_unset { &gids[..status as usize] } else { gids };
        let wrong = match status {
            _ if is_unset => {
                wrong(Output::Count, FailureKind::Untouched, format!("*ngroups = {status}"))
            }
            -1 if *count <= room => {
                wrong(Output::Count, FailureKind::Short, format!("*ngroups above {room}"))
            }
            ..-1 => wrong(Output::Status, FailureKind::Wrong, "the count or -1".into()),
            0.. if status != *count => {
                wrong(Output::Status, FailureKind::Wrong, format!("{count} returned"))
            }
            0.. if status > room => wrong(Output::Count, FailureKind::Wrong, "-1".into()),
            _ => None,
        };
        // A wrong return value need not hide what is wrong with a whole list, if one has been stored.
        let is_stored = || gids.len() == *count as usize && !gids.iter().any(is_fill);
        let whole = status >= 0 && (wrong.is_none() || is_unset || is_stored());
        let unfilled = it.seen.flaws.contains(Flaws::ARRAY_UNFILLED).then(|| {
            let broken = Rule::GroupListPartial.by(Output::Array, FailureKind::Untouched);
            mismatch(broken, "the groups that fit", "a place left as it was")
        });
        let wrong = wrong.or(unfilled);
        let changed = wrong.is_none() && same && !state.answers_may_vary && last.count != *count;
        wrong.into_iter().for_each(|found| state.report(&it.call, found));
        if whole && file == File::Directory {
            let broken = Rule::GroupListErrorReported.by(Output::Group, FailureKind::Hidden);
            state.report(
                &it.call,
                mismatch(broken, "-1", format!("{} for a directory", gid_list(gids))),
            );
        } else if let Some(found) = whole.then(|| compare(it, &content, gids)).flatten() {
            state.report(&it.call, found);
        }
        if changed && !state.wrong {
            let (expected, observed) = (
                format!("*ngroups = {}, as before", last.count),
                format!("{status} with *ngroups = {count}"),
            );
            let found = mismatch(
                Rule::GroupListCount.by(Output::Count, FailureKind::Disagrees),
                expected,
                observed,
            );
            state.report(&it.call, found.against(Function::GETGROUPLIST));
        }
        // No later call is held to a wrong answer.
        self.call.take_if(|_| state.wrong);
    }
}

pub fn compare(it: &Observed, content: &Content, gids: &[u32]) -> Option<Mismatch> {
    let (user, base) = (it.call.name(), it.call.id);
    let listing: Vec<_> =
        content.records().filter(|(_, it)| it.members().any(|it| it == user)).collect();
    let mut due = HashSet::new();
    let listed = listing.iter().map(|(_, record)| record.ids[0]);
    let right: Vec<u32> = [base].into_iter().chain(listed).filter(|&gid| due.insert(gid)).collect();
    if right == gids {
        return None;
    }
    let given: HashSet<u32> = gids.iter().copied().collect();
    // Whether white space around a member counts is the libc's choice.
    let lost = listing.iter().find(|(_, it)| !given.contains(&it.ids[0]) && trim(user) == user);
    let extra = gids
        .iter()
        .filter(|gid| !due.contains(gid))
        .take(64)
        .find_map(|&gid| unfounded(content, user, gid));
    let (broken, line) = match (extra, lost) {
        _ if !given.contains(&base) => {
            (Rule::GroupListExact.by(Output::Base, FailureKind::Missing), None)
        }
        (Some(extra), _) => extra,
        (_, Some(&(line, _))) => {
            (Rule::GroupListExact.by(Output::Group, FailureKind::Missing), Some(line))
        }
        _ if given == due => (Rule::GroupListOrder.by(Output::Group, FailureKind::Reordered), None),
        _ => (Rule::OddLineRead.by(Output::Group, FailureKind::Lenient), None),
    };
    Some(
        mismatch(broken, gid_list(&right), format!("{} for {}", gid_list(gids), key_text(it)))
            .at(line),
    )
}

/// What is wrong with `gid` in the list of `user`, unless a fair reading puts it there.
fn unfounded(content: &Content, user: &[u8], gid: u32) -> Option<(BrokenRule, Option<usize>)> {
    let (mut broken, mut place) =
        (Rule::GroupListExact.by(Output::Group, FailureKind::Invented), None);
    for (index, line) in content.lines().iter().enumerate() {
        let text = content.text(index);
        if memmem::find(text, user).is_none() {
            continue;
        }
        // An empty name may be taken for the first byte of the next field.
        let fields: Vec<_> = text.splitn(5, |&byte| byte == b':').collect();
        let spelled = |at: usize| fields.get(at).is_some_and(|field| spells(field, gid));
        let spelled = spelled(2) || (text.starts_with(b":") && spelled(3));
        let list = text.splitn(4, |&byte| byte == b':').nth(3).unwrap_or_default();
        let named =
            !list.is_empty() && list.split(|&byte| byte == b',').any(|it| trim(it) == trim(user));
        broken = match line.record {
            Some(_) if spelled && named => return None,
            Some(_) if spelled => Rule::GroupListExact.by(Output::Group, FailureKind::Invented),
            None if spelled && is_comment(text) => {
                Rule::CommentIgnored.by(Output::Group, FailureKind::Commented)
            }
            None if spelled => return None,
            None if place.is_none() => Rule::IdNotInvented.by(Output::Gid, FailureKind::Invented),
            _ => continue,
        };
        place = Some(index);
    }
    Some((broken, place))
}
