//! Turns a crash dump into a [`Crash`].

use std::path::Path;

use super::address_space::AddressSpace;
use super::architecture::Architecture;
use super::image::SourceLine;
use super::own_frame::{innermost_own, library_under_test};
use super::unwind::{self, RawFrame};
use crate::model::crash::{BadAccess, Crash, Frame, Place, Side};
use crate::model::function::Function;
use crate::model::show;
use crate::model::transcript::Flaws;
use crate::run::wire::{CrashDump, CrashedCall};

/// The least size of a page, and so of a fence.
const PAGE: u64 = 4096;

/// The function of the C probe that makes each call. The unwinder finds that frame by its address,
/// unless the probe has no unwind tables.
const PROBES_CALLER: &str = "make_call";

/// `None` if the dump is of an unknown machine, or is cut short.
pub fn crash_of(dump: &CrashDump) -> Option<Crash> {
    let architecture = Architecture::of(dump.call.machine)?;
    let context = architecture.context(&dump.context)?;
    let space = AddressSpace::parse(&dump.maps);
    let mut frames = unwind::frames(architecture, &context, dump, &space);
    let is_executors = |frame: &RawFrame<'_>| symbol(frame).as_deref() == Some(PROBES_CALLER);
    frames.truncate(frames.iter().position(is_executors).unwrap_or(frames.len()));

    // A guess may be left over from the executor's own earlier calls. So a library counts only if
    // it is on the stack for certain, or if its frame is that of a function under test.
    let certain_count = frames.iter().take_while(|frame| !frame.is_guess).count();
    let (certain, guessed) = frames.split_at(certain_count);
    let entry_points = guessed.iter().filter(|frame| is_entry_point(frame));
    let libraries: Vec<_> = certain.iter().chain(entry_points).map(library_name).collect();
    let tested = library_under_test(&libraries);
    let with_source = |frame| described(frame, Some(&library_name(frame)) == tested);
    let mut stack: Vec<_> = frames.iter().flat_map(with_source).collect();
    let was_raised = dump.call.fault_address.is_none();
    let innermost_own = tested.and_then(|library| innermost_own(&stack, library, was_raised));
    // Guessed frames are dropped, except those needed to reach the library's innermost frame.
    let needed = innermost_own.map_or(0, |index| index + 1);
    stack.truncate(needed.max(stack.iter().take_while(|frame| !frame.is_guess).count()));
    let guards = [(Flaws::WROTE_BEFORE, Side::Before), (Flaws::WROTE_AFTER, Side::Past)];
    let overwritten = guards.into_iter().find(|(flaw, _)| dump.call.flaws.contains(*flaw));
    Some(Crash {
        innermost_own,
        stack,
        access: dump.call.fault_address.map(|address| BadAccess {
            is_write: context.is_write,
            place: place(address, &dump.call),
        }),
        overwritten: overwritten.map(|(_, side)| side),
    })
}

fn place(address: u64, call: &CrashedCall) -> Place {
    let end = call.buffer.saturating_add(call.buffer_size);
    if address < PAGE {
        Place::Null(address)
    } else if call.buffer == 0 {
        Place::Elsewhere
    } else if (call.buffer.saturating_sub(PAGE)..call.buffer).contains(&address) {
        Place::Buffer(Side::Before)
    } else if (end..end.saturating_add(PAGE)).contains(&address) {
        Place::Buffer(Side::Past)
    } else {
        Place::Elsewhere
    }
}

fn library_name(frame: &RawFrame<'_>) -> String {
    show::path(Path::new(frame.code.path.file_name().unwrap_or_default()))
}

fn symbol(frame: &RawFrame<'_>) -> Option<String> {
    frame.code.image()?.symbol_at(frame.code.linked_address(frame.address))
}

fn is_entry_point(frame: &RawFrame<'_>) -> bool {
    symbol(frame).is_some_and(|name| Function::named(&name).is_some() || name.starts_with("_nss_"))
}

/// The frame with its symbol. `with_source` adds its line, and the functions inlined in it.
fn described(frame: &RawFrame<'_>, with_source: bool) -> Vec<Frame> {
    let offset = frame.code.linked_address(frame.address);
    let image = frame.code.image().filter(|_| with_source);
    let mut lines = image.map(|image| image.source_lines(offset)).unwrap_or_default();
    if lines.is_empty() {
        lines.push(SourceLine { function: None, file: None, line: None });
    }
    let printable = |text: String| show::printable(text.as_bytes());
    let to_frame = |source: SourceLine| Frame {
        function: source.function.or_else(|| symbol(frame)).map(printable),
        file: source.file.map(printable),
        line: source.line,
        library: library_name(frame),
        offset,
        is_guess: frame.is_guess,
    };
    lines.into_iter().map(to_frame).collect()
}
