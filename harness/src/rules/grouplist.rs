//! getgrouplist.

use std::collections::HashSet;
use std::sync::Arc;

use memchr::memmem;

use super::reading::{is_comment, spells};
use super::{Judge, Rule, complaint, key_text, summary};
use crate::case::{Call, Content, File, trim};
use crate::entry::Entry;
use crate::function::{Db, Function};
use crate::transcript::{Observed, Value, gid_list};

pub const HIDES_ERROR: &str = "returns a shorter list when the file cannot be read";

/// The last call, and the count that it gave.
#[derive(Default)]
pub struct LastCount(Option<(Call, i32)>);

fn lists(record: &Entry, user: &[u8]) -> bool {
    record.members().any(|member| member == user)
}

impl Judge<'_> {
    pub(super) fn group_list(&mut self, it: &Observed) {
        let Value::Groups { count, gids } = &it.seen.value else { return };
        let (status, room, file) = (it.seen.status, it.call.size as i32, self.file(Db::Group));
        let troubled = it.injected().is_some() || file.content().is_none();
        if status < 0 && troubled && (*count <= room || !it.errno_kept()) {
            self.may_fail(it, &file, it.seen.errno);
            return;
        }
        let same = |last: &(Call, i32)| (&last.0.name, last.0.id) == (&it.call.name, it.call.id);
        let before =
            self.last_count.0.take().filter(|last| same(last) && !self.faulted).map(|last| last.1);
        self.last_count.0 = Some((it.call.clone(), *count));
        let wrong = match status {
            -1 if *count <= room => {
                Some(("fails without storing the count needed", format!("*ngroups above {room}")))
            }
            ..-1 => Some(("returns neither the count nor -1", "the count or -1".into())),
            0.. if status != *count => {
                Some(("returns something other than the count", format!("{count} returned")))
            }
            0.. if status > room => {
                Some(("reports success for a list that does not fit", "-1".into()))
            }
            _ => before.filter(|before| before != count).map(|before| {
                (
                    "gives a count that depends on the room",
                    format!("*ngroups = {before}, as before"),
                )
            }),
        };
        if let Some((summary, expected)) = wrong {
            let observed = format!("{status} with *ngroups = {count}");
            self.report(
                Function::GETGROUPLIST,
                complaint(Rule::GroupListCount, summary, expected, observed),
            );
            // A wrong return value need not hide what is wrong with a whole list.
            if gids.len() != *count as usize {
                return;
            }
        }
        if status >= 0 && file == File::Directory {
            let observed = format!("{} for a directory", gid_list(gids));
            self.report(
                Function::GETGROUPLIST,
                complaint(Rule::GroupListErrorReported, HIDES_ERROR, "-1", observed),
            );
        } else if status >= 0 {
            self.gids(
                it,
                &file.content().cloned().unwrap_or_else(|| Content::new(Db::Group, Vec::new())),
                gids,
            );
        }
    }

    fn gids(&mut self, it: &Observed, content: &Arc<Content>, gids: &[u32]) {
        let (user, base) = (it.call.name(), it.call.id);
        let listing: Vec<_> = content.records().filter(|record| lists(record.1, user)).collect();
        let mut due = HashSet::new();
        let right: Vec<u32> = [base]
            .into_iter()
            .chain(listing.iter().map(|record| record.1.ids[0]))
            .filter(|&gid| due.insert(gid))
            .collect();
        if right == gids {
            return;
        }
        let given: HashSet<u32> = gids.iter().copied().collect();
        // Whether white space around a member counts is the libc's choice.
        let lost =
            listing.iter().find(|record| !given.contains(&record.1.ids[0]) && trim(user) == user);
        let extra = gids
            .iter()
            .filter(|gid| !due.contains(gid))
            .find_map(|&gid| self.unfounded(content, user, gid));
        let changed = !self.earlier[Db::Group as usize].is_empty();
        let (rule, summary, line) = match (extra, lost) {
            _ if !given.contains(&base) => {
                (Rule::GroupListExact, "leaves out the base group", None)
            }
            (Some(extra), _) => extra,
            (_, Some(&(line, _))) if content.is_unended(line) => {
                (Rule::LastLineKept, summary::LAST_LINE_CUT, Some(line))
            }
            (_, Some(&(line, _))) if changed && it.injected().is_none() => {
                (Rule::ChangeSeen, "misses a membership after a change", Some(line))
            }
            (_, Some(&(line, _))) if !content.is_well_formed() => {
                (Rule::OddLineContained, summary::ODD_LINE_SPREADS, Some(line))
            }
            (_, Some(&(line, _))) => {
                (Rule::GroupListExact, "leaves out a group that lists the user", Some(line))
            }
            _ if given == due => (Rule::GroupListOrder, "repeats or reorders gids", None),
            _ => (Rule::OddLineRead, "reads members or odd lines in its own way", None),
        };
        let found = complaint(
            rule,
            summary,
            gid_list(&right),
            format!("{} for {}", gid_list(gids), key_text(it)),
        );
        self.report_line(Function::GETGROUPLIST, found, line.map(|line| (content, line)));
    }

    /// Why `gid` should not be in the list of `user`, unless a fair reading puts it there.
    fn unfounded(
        &self,
        content: &Content,
        user: &[u8],
        gid: u32,
    ) -> Option<(Rule, &'static str, Option<usize>)> {
        let mut why = (Rule::GroupListExact, "includes a group that does not list the user", None);
        for (index, line) in content.lines().iter().enumerate() {
            let text = content.text(index);
            if memmem::find(text, user).is_none() && !content.is_unended(index) {
                continue;
            }
            // An empty name may be taken for the first byte of the next field.
            let fields: Vec<_> = text.splitn(5, |&byte| byte == b':').collect();
            let spelled = |at: usize| fields.get(at).is_some_and(|field| spells(field, gid));
            let spelled = spelled(2) || (text.starts_with(b":") && spelled(3));
            let list = text.splitn(4, |&byte| byte == b':').nth(3).unwrap_or_default();
            let named = !list.is_empty()
                && list.split(|&byte| byte == b',').any(|member| trim(member) == trim(user));
            let found = match line.record {
                Some(_) if spelled && named => return None,
                Some(_) if spelled && content.is_unended(index) && is_cut_from(list, user) => {
                    (Rule::LastLineKept, summary::LAST_LINE_CUT)
                }
                Some(_) if spelled && content.is_unended(index) => (
                    Rule::LastLineKept,
                    "grants a group from a misread last line that has no newline",
                ),
                Some(_) => continue,
                None if is_comment(text) && spelled => {
                    (Rule::CommentIgnored, "grants a group from a commented-out line")
                }
                None if spelled && memmem::find(text, user).is_some() => return None,
                None if why.2.is_none() => {
                    (Rule::IdNotInvented, "grants a group whose gid the line does not spell")
                }
                None => continue,
            };
            why = (found.0, found.1, Some(index));
        }
        let was_there = |old: &Arc<Content>| {
            old.records().any(|record| record.1.ids[0] == gid && lists(record.1, user))
        };
        if why.2.is_none() && self.earlier[Db::Group as usize].iter().any(was_there) {
            return Some((Rule::ChangeSeen, summary::STALE, None));
        }
        Some(why)
    }
}

/// Whether `user` is what is left of the list's last member when that loses its last byte.
fn is_cut_from(list: &[u8], user: &[u8]) -> bool {
    let last = list.rsplit(|&byte| byte == b',').next().and_then(<[u8]>::split_last);
    last.is_some_and(|(_, rest)| rest == user)
}
