//! The rules for getgrouplist: its return value, `*ngroups`, and the gids that it stores.

use std::collections::HashSet;

use memchr::memmem;

use super::finding::{Mismatch, mismatch};
use super::reading::{is_comment, spells_id};
use super::state::ModelState;
use super::wording::{buffer_text, key_text};
use crate::model::case::{Call, Content, File, trim};
use crate::model::function::{Db, Function};
use crate::model::rule::Rule;
use crate::model::symptom::{BrokenRule, FailureKind, Output};
use crate::model::transcript::{FILL_BYTE, Flaws, Observed, Value, gid_list};

/// What an element of the caller's array holds until the call writes to it.
const UNWRITTEN_GID: u32 = u32::from_ne_bytes([FILL_BYTE; 4]);

/// How many unexpected gids of one list are traced to their lines. Each takes a pass over the file.
const MOST_GIDS_TRACED: usize = 64;

/// The indexes of the gid and of the member list among the fields of a group's line.
const GID_FIELD: usize = 2;
const MEMBERS_FIELD: usize = 3;

/// What the rules for getgrouplist remember until a file changes.
#[derive(Default)]
pub struct GroupLists {
    /// The last call and the `*ngroups` that it stored, unless its answer was wrong.
    last: Option<(Call, i32)>,
}

impl GroupLists {
    pub fn judge(&mut self, state: &mut ModelState<'_>, observed: &Observed) {
        let Value::Groups { count, ref gids } = observed.seen.value else { return };
        let call = &observed.call;
        let status = observed.seen.status;
        let file = state.file(Db::Group);

        // -1 means that the array is too short, unless the count or errno says otherwise.
        let reports_error = status < 0 && (count <= room(call) || !observed.errno_is_unchanged());
        if reports_error && state.accept_failure(observed, &file, observed.seen.errno) {
            return;
        }

        let content = file.or_empty(Db::Group);
        let list_without_count = list_if_count_is_not_stored(observed, &content, count, gids);
        let wrong_count = wrong_count(observed, count, list_without_count.is_some());
        // A wrong return value need not hide what is wrong with a list that was stored whole.
        let is_stored_whole = || gids.len() == count as usize && !gids.contains(&UNWRITTEN_GID);
        let has_list = status >= 0
            && (wrong_count.is_none() || list_without_count.is_some() || is_stored_whole());
        let broken_convention = wrong_count.or_else(|| unfilled_array(observed, count));
        let keeps_conventions = broken_convention.is_none();
        state.report_any(call, broken_convention);

        if has_list {
            let gids = list_without_count.unwrap_or(gids);
            if file == File::Directory {
                let broken = Rule::GroupListErrorReported.by(Output::Group, FailureKind::Hidden);
                let got = format!("{}, although the file is a directory", gid_list(gids));
                state.report(call, mismatch(broken, "returns -1", got));
            } else {
                state.report_any(call, wrong_list(call, &content, gids));
            }
        }
        if keeps_conventions && !state.answers_may_vary && !state.answer_is_wrong {
            state.report_any(call, self.changed_count(observed, count));
        }
        // No later call is compared with a wrong answer.
        self.last = (!state.answer_is_wrong).then(|| (call.clone(), count));
    }

    /// A mismatch if the last call asked the same question and stored another count.
    fn changed_count(&self, observed: &Observed, count: i32) -> Option<Mismatch> {
        let (last_call, last_count) = self.last.as_ref()?;
        let is_same_question =
            last_call.has_key_of(&observed.call) && last_call.route == observed.call.route;
        (is_same_question && *last_count != count).then(|| {
            let broken = Rule::GroupListCount.by(Output::Count, FailureKind::Disagrees);
            let expected = format!("*ngroups = {last_count}, as in the call before");
            mismatch(broken, expected, count_text(observed, count)).against(Function::GETGROUPLIST)
        })
    }
}

/// How many gids fit in the call's array. It is `*ngroups` before the call.
fn room(call: &Call) -> i32 {
    call.size as i32
}

fn count_text(observed: &Observed, count: i32) -> String {
    format!("returns {} with *ngroups = {count}", observed.seen.status)
}

/// The list, if the call returned its length and left `*ngroups` as it was. That is so if the list
/// is right up to that length, or if the array is unwritten after it.
fn list_if_count_is_not_stored<'a>(
    observed: &Observed,
    content: &Content,
    count: i32,
    gids: &'a [u32],
) -> Option<&'a [u32]> {
    let status = observed.seen.status;
    if status <= 0 || count != room(&observed.call) {
        return None;
    }
    let (list, rest) = gids.split_at_checked(status as usize)?;
    let ends_here =
        *rest.first()? == UNWRITTEN_GID || wrong_list(&observed.call, content, list).is_none();
    ends_here.then_some(list)
}

/// What is wrong with the return value and `count`, which is `*ngroups` after the call.
fn wrong_count(observed: &Observed, count: i32, count_is_not_stored: bool) -> Option<Mismatch> {
    let status = observed.seen.status;
    let room = room(&observed.call);
    let (output, kind, expected) = match status {
        _ if count_is_not_stored => {
            (Output::Count, FailureKind::Untouched, format!("*ngroups = {status}"))
        }
        -1 if count <= room => {
            let expected =
                format!("*ngroups above {room}, since -1 means that the array is too short");
            (Output::Count, FailureKind::Short, expected)
        }
        ..-1 => (Output::Status, FailureKind::Wrong, "returns the number of groups, or -1".into()),
        0.. if status != count => {
            (Output::Status, FailureKind::Wrong, format!("returns {count}, the same as *ngroups"))
        }
        0.. if status > room => {
            let expected = format!("returns -1, since there is room for only {room}");
            (Output::Count, FailureKind::Wrong, expected)
        }
        _ => return None,
    };
    Some(mismatch(Rule::GroupListCount.by(output, kind), expected, count_text(observed, count)))
}

fn unfilled_array(observed: &Observed, count: i32) -> Option<Mismatch> {
    observed.seen.flaws.contains(Flaws::ARRAY_UNFILLED).then(|| {
        let broken = Rule::GroupListPartial.by(Output::Array, FailureKind::Untouched);
        let array = buffer_text(&observed.call);
        let got = format!("{}, and does not fill {array}", count_text(observed, count));
        mismatch(broken, "the array holds the groups that fit", got)
    })
}

/// How `gids` differs from the base group followed by each group of `content` that lists the user.
pub fn wrong_list(call: &Call, content: &Content, gids: &[u32]) -> Option<Mismatch> {
    let user = call.name();
    let base = call.id;
    let mut right_list = vec![base];
    let mut right_set = HashSet::from([base]);
    let mut memberships = Vec::new();
    for (line, group) in content.records() {
        if group.members().any(|member| member == user) {
            let gid = group.ids[0];
            memberships.push((line, gid));
            if right_set.insert(gid) {
                right_list.push(gid);
            }
        }
    }
    if right_list == gids {
        return None;
    }

    let given: HashSet<u32> = gids.iter().copied().collect();
    let ungranted = gids
        .iter()
        .filter(|gid| !right_set.contains(gid))
        .take(MOST_GIDS_TRACED)
        .find_map(|&gid| ungranted_gid(content, user, gid));
    // A libc may trim members, so a name with white space around it need not be found.
    let must_be_found = trim(user) == user;
    let lost = memberships.iter().find(|(_, gid)| must_be_found && !given.contains(gid));

    let (broken, line) = if !given.contains(&base) {
        (Rule::GroupListExact.by(Output::Base, FailureKind::Missing), None)
    } else if let Some(ungranted) = ungranted {
        ungranted
    } else if let Some(&(line, _)) = lost {
        (Rule::GroupListExact.by(Output::Group, FailureKind::Missing), Some(line))
    } else if given == right_set {
        (Rule::GroupListOrder.by(Output::Group, FailureKind::Reordered), None)
    } else {
        (Rule::OddLineRead.by(Output::Group, FailureKind::Lenient), None)
    };
    let got = format!("{} for {}", gid_list(gids), key_text(call));
    Some(mismatch(broken, gid_list(&right_list), got).at(line))
}

/// The rule that is broken by granting `gid` to `user`, and the line that the gid seems to come
/// from. It is `None` if a fair reading of some line grants the gid.
fn ungranted_gid(content: &Content, user: &[u8], gid: u32) -> Option<(BrokenRule, Option<usize>)> {
    let not_a_member = Rule::GroupListExact.by(Output::Group, FailureKind::Invented);
    let mut broken = not_a_member;
    let mut source_line = None;
    for (index, line) in content.lines().iter().enumerate() {
        let text = content.text(index);
        if memmem::find(text, user).is_none() {
            continue;
        }
        let is_record = line.record.is_some();
        broken = match (is_record, has_gid(text, gid)) {
            (true, true) if lists_member(text, user) => return None,
            (true, true) => not_a_member,
            (false, true) if is_comment(text) => {
                Rule::CommentIgnored.by(Output::Group, FailureKind::Commented)
            }
            (false, true) => return None,
            (false, false) if source_line.is_none() => {
                Rule::IdNotInvented.by(Output::Gid, FailureKind::Invented)
            }
            (_, false) => continue,
        };
        source_line = Some(index);
    }
    Some((broken, source_line))
}

/// Whether a fair reading of a group's `line` gives `gid`.
fn has_gid(line: &[u8], gid: u32) -> bool {
    let is_in_field = |index: usize| {
        line.split(|&byte| byte == b':').nth(index).is_some_and(|field| spells_id(field, gid))
    };
    // A libc may take the colon after an empty name for the first byte of the name, which moves
    // every field by one.
    is_in_field(GID_FIELD) || (line.starts_with(b":") && is_in_field(GID_FIELD + 1))
}

/// Whether a group's `line` lists `user`, ignoring white space around names.
fn lists_member(line: &[u8], user: &[u8]) -> bool {
    let list = line.splitn(MEMBERS_FIELD + 1, |&byte| byte == b':').nth(MEMBERS_FIELD);
    let list = list.unwrap_or_default();
    !list.is_empty() && list.split(|&byte| byte == b',').any(|member| trim(member) == trim(user))
}
