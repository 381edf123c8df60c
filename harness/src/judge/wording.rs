//! Phrases that several rules use in `expected` and `observed`.

use crate::model::case::{Call, Edge};
use crate::model::function::{Db, Shape};
use crate::model::show;

/// What the call asks for: `the name "a"`, `the user "a"`, `uid 7` or `gid 7`.
pub fn key_text(call: &Call) -> String {
    match (&call.name, call.function.db()) {
        (Some(user), _) if call.function.shape() == Shape::GroupList => {
            format!("the user {}", show::quoted(user))
        }
        (Some(name), _) => format!("the name {}", show::quoted(name)),
        (None, Db::Passwd) => format!("uid {}", call.id),
        (None, Db::Group) => format!("gid {}", call.id),
    }
}

/// The memory that the call is given to fill: `the 17-byte buffer`, `the array of 2 gids`.
pub fn buffer_text(call: &Call) -> String {
    if call.function.is_reentrant() {
        format!("the {}-byte buffer", call.size)
    } else if call.function.shape() != Shape::GroupList {
        "the buffer".into()
    } else if matches!(call.edge, Edge::None | Edge::AliasedKey) {
        format!("the array of {}", show::count(call.size as usize, "gid"))
    } else {
        "the array".into()
    }
}

/// `ERANGE with a buffer of 17 bytes`, where `answer` is `ERANGE`.
pub fn with_buffer_size(answer: &str, call: &Call) -> String {
    format!("{answer} with a buffer of {}", bytes_text(call.size))
}

/// `1 byte`, `2 bytes`.
pub fn bytes_text(count: u64) -> String {
    if count == 1 { "1 byte".into() } else { format!("{count} bytes") }
}
