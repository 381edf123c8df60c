//! Walks the dumped stack from the crash to the executor's own frame.

use addr2line::gimli::{CfaRule, Register, RegisterRule};

use super::address_space::{AddressSpace, Code};
use super::architecture::{Architecture, Context, Registers};
use super::image::UnwindRule;
use crate::run::wire::CrashDump;

/// A recursion without end is followed this far.
const MOST_FRAMES: usize = 64;

const WORD: u64 = 8;

/// A frame, before its symbols have been looked up.
pub struct RawFrame<'a> {
    pub code: &'a Code,
    /// An address in the instruction that crashed, or that made the call.
    pub address: u64,
    /// See `Frame::is_guess`.
    pub is_guess: bool,
}

/// The state of the thread in one frame.
struct Cursor {
    /// As [`RawFrame::address`].
    address: u64,
    registers: Registers,
    is_guess: bool,
}

/// What lies beyond a frame.
enum Beyond {
    Caller(Box<Cursor>),
    /// The frame is the executor's own.
    IsExecutor,
    /// The thread starts here, so it is not the one that was making the call.
    StartOfThread,
    Unknown,
}

struct Unwinder<'a> {
    architecture: Architecture,
    space: &'a AddressSpace,
    dump: &'a CrashDump,
    /// The address of the first byte of the dumped stack.
    stack_start: u64,
}

/// The frames of the call that crashed, the innermost first, as far as they can be told.
pub fn frames<'a>(
    architecture: Architecture,
    context: &Context,
    dump: &'a CrashDump,
    space: &'a AddressSpace,
) -> Vec<RawFrame<'a>> {
    let Context { program_counter, registers, .. } = *context;
    let stack_start = registers[architecture.stack_pointer()].unwrap_or(0);
    let unwinder = Unwinder { architecture, space, dump, stack_start };
    let mut cursor = Cursor { address: program_counter, registers, is_guess: false };
    let mut frames = Vec::new();
    for depth in 0..MOST_FRAMES {
        let Cursor { address, is_guess, .. } = cursor;
        let code = space.code_at(address);
        let rule = code.and_then(|code| code.image()?.unwind_rule(code.linked_address(address)));
        let beyond = rule.and_then(|rule| unwinder.by_rule(&cursor, &rule));
        let frame = code.map(|code| RawFrame { code, address, is_guess });
        match beyond.unwrap_or_else(|| unwinder.by_search(&cursor, depth == 0)) {
            Beyond::Caller(caller) => cursor = *caller,
            Beyond::IsExecutor => break,
            Beyond::StartOfThread => return Vec::new(),
            Beyond::Unknown => {
                frames.extend(frame);
                break;
            }
        }
        frames.extend(frame);
    }
    frames
}

impl Unwinder<'_> {
    fn word_at(&self, address: u64) -> Option<u64> {
        let offset = usize::try_from(address.checked_sub(self.stack_start)?).ok()?;
        Some(u64::from_le_bytes(*self.dump.stack.get(offset..)?.first_chunk()?))
    }

    /// The address of the last byte of the call that returns to `value`, if a call does.
    fn call_before(&self, value: u64) -> Option<u64> {
        let address = self.architecture.without_signature(value).checked_sub(1)?;
        let code = self.space.code_at(address)?;
        let bytes = code.image()?.bytes_before(code.offset_of(address).checked_add(1)?)?;
        self.architecture.ends_with_call(bytes).then_some(address)
    }

    /// Follows the unwind table. `None` if its rule needs what is not known here.
    fn by_rule(&self, cursor: &Cursor, rule: &UnwindRule) -> Option<Beyond> {
        let value_of = |register: Register| *cursor.registers.get(usize::from(register.0))?;
        let &CfaRule::RegisterAndOffset { register, offset } = rule.row.cfa() else { return None };
        let callers_stack_pointer = value_of(register)?.checked_add_signed(offset)?;
        if callers_stack_pointer > self.dump.call.stack_mark {
            return Some(Beyond::IsExecutor);
        }
        let restored = |register: Register| match rule.row.register(register) {
            None | Some(RegisterRule::SameValue) => value_of(register),
            Some(RegisterRule::Offset(offset)) => {
                self.word_at(callers_stack_pointer.checked_add_signed(offset)?)
            }
            Some(RegisterRule::Register(other)) => value_of(other),
            Some(_) => None,
        };
        if rule.row.register(rule.return_address) == Some(RegisterRule::Undefined) {
            return Some(Beyond::StartOfThread);
        }
        // An overflow on the stack may have replaced the return address.
        let call = restored(rule.return_address).and_then(|value| self.call_before(value));
        let Some(address) = call else { return Some(Beyond::Unknown) };
        let mut registers: Registers =
            std::array::from_fn(|number| restored(Register(number as u16)));
        registers[self.architecture.stack_pointer()] = Some(callers_stack_pointer);
        Some(Beyond::Caller(Cursor { address, registers, is_guess: cursor.is_guess }.into()))
    }

    /// For code with no unwind table: takes the next word on the stack that a call returns to. That
    /// is no guess if it lies just where the call has put it.
    fn by_search(&self, cursor: &Cursor, is_innermost: bool) -> Beyond {
        let stack_pointer = self.architecture.stack_pointer();
        let Some(start) = cursor.registers[stack_pointer] else { return Beyond::Unknown };
        let caller = |address, callers_stack_pointer, is_guess| {
            // A frame that has used the stack may have changed any other register.
            let mut registers = if is_guess { Registers::default() } else { cursor.registers };
            registers[stack_pointer] = Some(callers_stack_pointer);
            Beyond::Caller(Cursor { address, registers, is_guess }.into())
        };
        let link_register = self.architecture.link_register();
        let linked = link_register.and_then(|number| cursor.registers[number]);
        if let Some(address) = linked.and_then(|value| self.call_before(value))
            && is_innermost
        {
            return caller(address, start, true);
        }
        let mut slot = start;
        while let (Some(value), Some(next)) = (self.word_at(slot), slot.checked_add(WORD)) {
            if let Some(address) = self.call_before(value) {
                let is_just_called = is_innermost && slot == start && link_register.is_none();
                return caller(address, next, !is_just_called);
            }
            slot = next;
        }
        Beyond::Unknown
    }
}
