//! The sizes of buffer and array that leave a libc no reason to ask for more.

use crate::judge::Finding;
use crate::model::case::{Action, Case, Edge, ServiceRoom};
use crate::model::function::Function;
use crate::model::module::SLACK;

/// An ample buffer has this many bytes for each byte of the longest line, and at least
/// `LEAST_BYTES`. A member of one letter takes two bytes of its line, and ten of a buffer.
const BYTES_PER_LINE_BYTE: usize = 10;
const LEAST_BYTES: usize = 1024;

/// An ample array has this many more gids than a libc could list, and at least `LEAST_GIDS`.
const SPARE_GIDS: usize = 8;
const LEAST_GIDS: usize = 32;

/// The sizes that are ample for every call of one case.
pub struct AmpleSizes {
    buffer_bytes: u64,
    array_gids: u64,
}

impl AmpleSizes {
    pub fn of(case: &Case, finding: &Finding) -> Self {
        let services = ServiceRoom::of(case);
        let files = || case.contents().map(|content| content.lines());
        let longest_line = files().flatten().map(|line| line.span.len()).max().unwrap_or(0);
        let least_bytes = if case.is_for_module() { 2 * SLACK as usize } else { LEAST_BYTES };
        let bytes = (BYTES_PER_LINE_BYTE * longest_line * services.factor)
            .max(services.least_buffer)
            .next_power_of_two()
            .max(least_bytes);

        let most_lines = files().map(<[_]>::len).max().unwrap_or(0);
        let gids = (most_lines * services.factor + repeated_memberships(case) + SPARE_GIDS)
            .max(LEAST_GIDS);
        Self { buffer_bytes: bytes as u64 + 2 * finding.extra_room, array_gids: gids as u64 }
    }

    /// The ample size for this call. Where the size is not free to choose, it is the call's own.
    pub fn for_action(&self, action: &Action) -> u64 {
        match action.call.function {
            Function::GETGROUPLIST if action.call.edge == Edge::None => self.array_gids,
            Function::GETGROUPLIST => action.call.size,
            function if function.is_sized() => self.buffer_bytes,
            _ => action.call.size,
        }
    }
}

/// How often a file names the user of the last getgrouplist after a comma. A libc may list a group
/// once for each time that the group names the user.
fn repeated_memberships(case: &Case) -> usize {
    let last = case.actions().rfind(|action| action.call.function == Function::GETGROUPLIST);
    let Some(user) = last.and_then(|action| action.call.name.as_deref()) else { return 0 };
    let member = [b",", user].concat();
    let count_in = |bytes: &[u8]| {
        let is_whole_name =
            |start: &usize| matches!(bytes.get(start + member.len()), None | Some(b',' | b'\n'));
        memchr::memmem::find_iter(bytes, &member).filter(is_whole_name).count()
    };
    case.contents().map(|content| count_in(&content.bytes)).max().unwrap_or(0)
}
