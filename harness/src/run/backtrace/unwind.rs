//! Walks the dumped stack from the crash to the executor's own frame.

use addr2line::gimli::{CfaRule, Register, RegisterRule};

use super::address_space::{AddressSpace, Code};
use super::architecture::{Architecture, Context, Registers};
use super::image::UnwindRule;
use crate::run::wire::CrashDump;

/// A recursion without end is followed this far.
const MOST_FRAMES: usize = 64;

const WORD: u64 = 8;

/// These bound the search for the caller of one frame that has no unwind table.
const MOST_WORDS_SEARCHED: u64 = 8192;
const MOST_CALLS_COMPARED: usize = 32;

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
        if code.is_some_and(|code| code.is_own_program) {
            break;
        }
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
        if code.is_own_program {
            return Some(address);
        }
        let (bytes, _) = code.image()?.bytes_around(code.offset_of(address).checked_add(1)?)?;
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

    /// The names of the function that the direct call which ends at `address` goes to.
    fn callee_names(&self, address: u64) -> Option<Vec<&str>> {
        let code = self.space.code_at(address)?;
        let (image, end) = (code.image()?, address.checked_add(1)?);
        let (before, _) = image.bytes_around(code.offset_of(end))?;
        let target = end.checked_add_signed(self.architecture.call_distance(before)?)?;
        let (_, stub) = image.bytes_around(code.offset_of(target))?;
        let target = code.linked_address(target);
        match self.architecture.stub_slot_distance(stub) {
            Some(distance) => Some(vec![image.import_at(target.checked_add_signed(distance)?)?]),
            None => {
                let distance = self.architecture.jump_distance(stub).unwrap_or(0);
                Some(image.names_at(target.checked_add_signed(distance)?))
            }
        }
    }

    /// Searches the stack for the return address of code that has no unwind table. A candidate is
    /// certain if it follows a call to this frame's function, or if it is on top of the stack in
    /// the innermost frame, where a call has just pushed it. Otherwise the nearest one is a guess.
    fn by_search(&self, cursor: &Cursor, is_innermost: bool) -> Beyond {
        let stack_pointer = self.architecture.stack_pointer();
        let Some(start) = cursor.registers[stack_pointer] else { return Beyond::Unknown };
        let link_register = self.architecture.link_register();
        let linked = link_register.filter(|_| is_innermost).and_then(|at| cursor.registers[at]);
        // Each value comes with the stack pointer that the caller has if it is the return address.
        let words = (1..=MOST_WORDS_SEARCHED).map_while(|count| {
            let next = start.checked_add(count * WORD)?;
            Some((self.word_at(next - WORD)?, next))
        });
        let values = linked.map(|value| (value, start)).into_iter().chain(words);
        let calls: Vec<_> =
            values.filter_map(|(value, next)| Some((self.call_before(value)?, next))).collect();

        let own_names = self
            .space
            .code_at(cursor.address)
            .and_then(|code| Some(code.image()?.names_at(code.linked_address(cursor.address))));
        let calls_this_function = |(address, _): &&(u64, u64)| {
            let (Some(own), Some(called)) = (&own_names, self.callee_names(*address)) else {
                return false;
            };
            called.iter().any(|name| own.contains(name))
        };
        let named = calls.iter().take(MOST_CALLS_COMPARED).find(calls_this_function);
        let Some(&(address, callers_stack_pointer)) = named.or(calls.first()) else {
            return Beyond::Unknown;
        };
        let is_just_called =
            is_innermost && link_register.is_none() && callers_stack_pointer - start == WORD;
        // A frame that has used the stack may have changed any other register.
        let mut registers = if is_just_called { cursor.registers } else { Registers::default() };
        registers[stack_pointer] = Some(callers_stack_pointer);
        let is_guess = named.is_none() && !is_just_called;
        Beyond::Caller(Cursor { address, registers, is_guess }.into())
    }
}
