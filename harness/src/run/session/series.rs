//! The series of faults that `fault=each` in a case expands to.
//!
//! A series never changes, since baselines hold the answers of cases that use it. A new fault gets
//! cases of its own.

use crate::model::case::{Fault, Flaw, Outage, Series};
use crate::model::error::Result;

/// Runs the steps with one fault, and returns whether the call met it.
type TryFault<'a> = &'a mut dyn FnMut(Fault) -> Result<bool>;

/// The most opens, reads or strings of one call at which a fault is tried.
const MAX_POSITIONS: u32 = 12;

/// A reply of nscd's is cut off at each length below this.
const MAX_CUT: u32 = 200;

/// What a module's daemon sends is cut off at each length up to this, and then at longer intervals.
const EVERY_CUT_UP_TO: u32 = 128;

/// Tries each fault of `series`. Positions that the call does not reach are left out.
pub fn each_fault(series: Series, try_fault: TryFault<'_>) -> Result<()> {
    match series {
        Series::Files => file_faults(try_fault),
        Series::Memory => {
            // Some allocators count in bytes, and some in pages.
            let bytes = [0, 64, 256, 512, 1024, 2048];
            let pages = [1, 2, 3, 4, 6, 8, 16].map(|pages| pages * 4096);
            try_all(bytes.into_iter().chain(pages).map(|spare| Fault::Memory { spare }), try_fault)
        }
        Series::MemoryFine => {
            try_all((0..3072).step_by(64).map(|spare| Fault::Memory { spare }), try_fault)
        }
        Series::Cancel => {
            try_all([Fault::Cancel { read: 0 }, Fault::CancelDisabled], try_fault)?;
            try_at_each_position(|read| [Fault::Cancel { read }], try_fault)
        }
        Series::Replies => reply_faults(try_fault),
        Series::Cuts => cuts(try_fault),
    }
}

/// Cuts what a module's daemon sends at greater and greater lengths, until all of it gets through.
fn cuts(try_fault: TryFault<'_>) -> Result<()> {
    let next = |&bytes: &u32| bytes.checked_add(1 + bytes.saturating_sub(EVERY_CUT_UP_TO) / 8);
    for bytes in std::iter::successors(Some(0), next) {
        if !try_fault(Fault::Daemon(Outage::Cut(bytes)))? {
            break;
        }
    }
    Ok(())
}

fn try_all(faults: impl IntoIterator<Item = Fault>, try_fault: TryFault<'_>) -> Result<()> {
    faults.into_iter().try_for_each(|fault| try_fault(fault).map(drop))
}

/// Tries the faults for position 1, 2 and so on, until the call does not meet the first of them.
fn try_at_each_position<const N: usize>(
    faults_at: impl Fn(u32) -> [Fault; N],
    try_fault: TryFault<'_>,
) -> Result<()> {
    for faults in (1..=MAX_POSITIONS).map(faults_at) {
        if !try_fault(faults[0])? {
            break;
        }
        try_all(faults[1..].iter().copied(), try_fault)?;
    }
    Ok(())
}

/// No free descriptor, short reads, and each error at each open and each read.
fn file_faults(try_fault: TryFault<'_>) -> Result<()> {
    try_all([Fault::Limit, Fault::Short { most: 15 }, Fault::Short { most: 1000 }], try_fault)?;
    let failed_opens = |nth| Fault::ERRORS.map(|errno| Fault::Open { nth, errno });
    try_at_each_position(failed_opens, try_fault)?;
    let failed_reads = |nth| Fault::ERRORS.map(|errno| Fault::Read { nth, errno, most: 0 });
    try_at_each_position(failed_reads, try_fault)?;
    // Whatever the libc's block size, these leave it holding part of a line when the error comes.
    try_all((2..=5).map(|nth| Fault::Read { nth, errno: libc::EIO, most: 15 }), try_fault)
}

/// Each way in which nscd's reply can be malformed.
fn reply_faults(try_fault: TryFault<'_>) -> Result<()> {
    // A libc that does not meet this one never asks nscd.
    if !try_fault(Fault::Reply(Flaw::Cut(0)))? {
        return Ok(());
    }
    // These include numbers whose sum, or whose product with 4 or 8, wraps to a small number.
    let false_numbers =
        [-1, i32::MIN, Flaw::HUGE, (1 << 29) + 1, (1 << 30) + 1, 0x3333_3334, i32::MAX];
    let header_flaws = [Flaw::Refused, Flaw::Swapped, Flaw::Disabled, Flaw::OtherKey]
        .into_iter()
        .chain([0, 1, 3].map(Flaw::Version))
        .chain(false_numbers.map(Flaw::Count))
        .chain(false_numbers.map(|value| Flaw::Length { nth: 0, value }));
    try_all(header_flaws.map(Fault::Reply), try_fault)?;

    let false_lengths = |nth| {
        [0, -1, i32::MIN, Flaw::HUGE, i32::MAX]
            .map(|value| Fault::Reply(Flaw::Length { nth, value }))
    };
    try_at_each_position(false_lengths, try_fault)?;
    try_at_each_position(|nth| [Fault::Reply(Flaw::Unterminated(nth))], try_fault)?;
    for bytes in 1..MAX_CUT {
        if !try_fault(Fault::Reply(Flaw::Cut(bytes)))? {
            break;
        }
    }
    Ok(())
}
