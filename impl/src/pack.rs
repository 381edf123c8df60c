//! Lays an entry out in a caller's buffer: padding, a group's member array, then the strings.
#![forbid(unsafe_code)]

use std::mem::MaybeUninit;

use crate::errno::Errno;
use crate::separators;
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
            let members = match fields.list_without_gaps() {
                Some((list, count)) => count * pointer + list.len() + 1,
                None => fields.members().map(|member| pointer + member.len() + 1).sum(),
            };
            address.wrapping_neg() % pointer + members + pointer + text
        }
    }
}

/// Where each part of a packed entry starts, as offsets into the buffer.
pub(crate) struct Placed {
    pub text: [Option<usize>; 5],
    pub members: usize,
}

/// Copies as many of `bytes` as `slots` has room for.
fn copy(slots: &mut [MaybeUninit<u8>], bytes: &[u8]) {
    slots.iter_mut().zip(bytes).for_each(|(slot, &byte)| *slot = MaybeUninit::new(byte));
}

/// Writes `text` and a terminator at `at`, and gives the offset after them.
#[inline(always)]
fn put(buffer: &mut [MaybeUninit<u8>], at: usize, text: &[u8]) -> Result<usize, Errno> {
    let end = at + text.len() + 1;
    let (last, slots) =
        buffer.get_mut(at..end).and_then(<[_]>::split_last_mut).ok_or(Errno::RANGE)?;
    // Most fields are a few bytes, and two moves that may overlap beat a call to memcpy.
    match text.len() {
        8..=16 => copy_ends::<8>(slots, text),
        4..=7 => copy_ends::<4>(slots, text),
        2..=3 => copy_ends::<2>(slots, text),
        1 => copy_ends::<1>(slots, text),
        _ => copy(slots, text),
    }
    *last = MaybeUninit::new(0);
    Ok(end)
}

/// Copies a text of `N` to `2 * N` bytes as its first `N` bytes and its last `N`.
#[inline(always)]
fn copy_ends<const N: usize>(slots: &mut [MaybeUninit<u8>], text: &[u8]) {
    let tail = text.len() - N;
    copy(&mut slots[..N], &text[..N]);
    copy(&mut slots[tail..][..N], &text[tail..][..N]);
}

/// Writes the member array at `slot` and the members after it, and gives the offset after them.
#[inline(always)]
fn put_members(
    fields: &Fields<'_>,
    buffer: &mut [MaybeUninit<u8>],
    mut slot: usize,
    address: usize,
) -> Result<usize, Errno> {
    let tidy = fields.list_without_gaps();
    let count = tidy.map_or_else(|| fields.members().count(), |(_, count)| count);
    let mut next = slot + (count + 1) * POINTER;
    copy(buffer.get_mut(next - POINTER..next).ok_or(Errno::RANGE)?, &[0; POINTER]);
    let mut add_pointer = |buffer: &mut [MaybeUninit<u8>], to: usize| {
        copy(&mut buffer[slot..][..POINTER], &address.wrapping_add(to).to_ne_bytes());
        slot += POINTER;
    };
    if let Some((list, _)) = tidy {
        // The usual list is copied whole, and its commas become terminators.
        let end = put(buffer, next, list)?;
        add_pointer(buffer, next);
        separators::each(list, [b','; 2], |comma| {
            buffer[next + comma] = MaybeUninit::new(0);
            add_pointer(buffer, next + comma + 1);
        });
        return Ok(end);
    }
    for member in fields.members() {
        add_pointer(buffer, next);
        next = put(buffer, next, member)?;
    }
    Ok(next)
}

/// Writes `fields` into `buffer`, or fails with ERANGE if that is smaller than [`need`].
#[inline(always)]
pub(crate) fn pack(fields: &Fields<'_>, buffer: &mut [MaybeUninit<u8>]) -> Result<Placed, Errno> {
    let address = buffer.as_mut_ptr().expose_provenance();
    let mut placed = Placed { text: [None; 5], members: address.wrapping_neg() % POINTER };
    let mut next = 0;
    if fields.kind == Kind::Group {
        next = put_members(fields, buffer, placed.members, address)?;
    }
    for (place, text) in placed.text.iter_mut().zip(&fields.text) {
        if let Some(text) = text {
            *place = Some(next);
            next = put(buffer, next, text)?;
        }
    }
    Ok(placed)
}
