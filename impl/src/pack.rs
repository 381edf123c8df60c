//! Lays an entry out in a caller's buffer: padding, a group's member array, then the strings.
#![forbid(unsafe_code)]

use std::mem::MaybeUninit;

use crate::errno::Errno;
use crate::syntax::{Fields, Kind};

const POINTER: usize = size_of::<usize>();

/// The size and place of a caller's buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Room {
    /// Its length in bytes.
    pub size: usize,
    /// Its address. Only the alignment matters.
    pub address: usize,
}

/// Exactly how many bytes `fields` takes at `address`, where a pointer has `pointer` bytes.
pub(crate) fn need(fields: &Fields<'_>, address: usize, pointer: usize) -> usize {
    let text: usize = fields.text.iter().flatten().map(|text| text.len() + 1).sum();
    match fields.kind {
        Kind::Passwd => text,
        Kind::Group => {
            let members: usize = fields.members().map(|member| pointer + member.len() + 1).sum();
            address.wrapping_neg() % pointer + members + pointer + text
        }
    }
}

/// Where each part of a packed entry starts, as offsets into the buffer.
pub(crate) struct Placed {
    pub text: [Option<usize>; 5],
    pub members: usize,
}

/// Writes `fields` into `buffer`, or fails with ERANGE if that is smaller than [`need`].
pub(crate) fn pack(fields: &Fields<'_>, buffer: &mut [MaybeUninit<u8>]) -> Result<Placed, Errno> {
    let address = buffer.as_mut_ptr().expose_provenance();
    let mut put = |at: usize, bytes: &[u8]| {
        let slots = buffer.get_mut(at..at + bytes.len()).ok_or(Errno::RANGE)?;
        slots.iter_mut().zip(bytes).for_each(|(slot, &byte)| *slot = MaybeUninit::new(byte));
        Ok::<usize, Errno>(at + bytes.len())
    };
    let mut placed = Placed { text: [None; 5], members: address.wrapping_neg() % POINTER };
    let mut next = 0;
    if fields.kind == Kind::Group {
        let mut slot = placed.members;
        next = slot + (fields.members().count() + 1) * POINTER;
        for member in fields.members() {
            slot = put(slot, &address.wrapping_add(next).to_ne_bytes())?;
            next = put(next, member).and_then(|end| put(end, &[0]))?;
        }
        put(slot, &[0; POINTER])?;
    }
    for (place, text) in placed.text.iter_mut().zip(fields.text) {
        if let Some(text) = text {
            *place = Some(next);
            next = put(next, text).and_then(|end| put(end, &[0]))?;
        }
    }
    Ok(placed)
}
