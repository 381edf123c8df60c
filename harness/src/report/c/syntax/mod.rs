//! Builds C as data, and lays it out as text. Nothing here knows about cases or rules.

pub mod comment;
pub mod expr;
pub mod helpers;
mod layout;
pub mod source;
pub mod strings;
