//! A crash dump: what an executor sends from its signal handler after `Op::CatchCrashes`.
//!
//! A dump is a series of records with `Status::CrashDump`, each holding a piece of one
//! [`DumpPart`]. The pieces of a part are joined in the order in which they come.

use super::constants::{DumpPart, Status};
use super::reply::{Answer, RECORD_HEADER_SIZE};
use crate::model::transcript::Flaws;

/// The first bytes of a record that holds `length` bytes of `part`. It allocates nothing, since a
/// signal handler calls it.
pub fn dump_header(part: DumpPart, length: usize) -> [u8; RECORD_HEADER_SIZE] {
    let numbers = [0, Status::CrashDump as u32, 0, 0, part as u32, 0, 0, 0, 0, 0, 0, length as u32];
    let mut bytes = [0; RECORD_HEADER_SIZE];
    bytes.copy_from_slice(numbers.map(u32::to_le_bytes).as_flattened());
    bytes
}

/// What an executor knows of the call that crashed. This is `DumpPart::Call`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CrashedCall {
    /// The `e_machine` of ELF, which says how the registers are laid out.
    pub machine: u16,
    /// The address that could not be read or written, if the signal says.
    pub fault_address: Option<u64>,
    /// An address in the executor's own stack frame. The frames of the call all lie below it.
    pub stack_mark: u64,
    /// The address of the caller's buffer, which is 0 if there is none, and its size.
    pub buffer: u64,
    pub buffer_size: u64,
    /// Which of the buffer's guards have been overwritten.
    pub flaws: Flaws,
}

impl CrashedCall {
    /// Each number is a little-endian `u64`.
    pub fn encode(self) -> [[u8; 8]; 7] {
        let numbers = [
            self.machine.into(),
            self.fault_address.is_some().into(),
            self.fault_address.unwrap_or(0),
            self.stack_mark,
            self.buffer,
            self.buffer_size,
            self.flaws.bits().into(),
        ];
        numbers.map(u64::to_le_bytes)
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let [machine, has_address, address, stack_mark, buffer, buffer_size, flaws] =
            bytes.as_chunks().0.first_chunk()?.map(u64::from_le_bytes);
        Some(Self {
            machine: machine.try_into().ok()?,
            fault_address: (has_address != 0).then_some(address),
            stack_mark,
            buffer,
            buffer_size,
            flaws: Flaws::from_bits_truncate(flaws as u32),
        })
    }
}

/// A whole dump. [`DumpPart`] says what each part holds.
pub struct CrashDump {
    pub call: CrashedCall,
    pub context: Vec<u8>,
    pub stack: Vec<u8>,
    pub maps: Vec<u8>,
}

impl CrashDump {
    /// Removes the records of a dump from `answers`, and returns the dump if there was one.
    pub fn take_from(answers: &mut Vec<Answer>) -> Option<Self> {
        let pieces: Vec<_> =
            answers.extract_if(.., |answer| answer.status() == Status::CrashDump).collect();
        let joined = |part: DumpPart| -> Vec<u8> {
            let part_of = |piece: &Answer| DumpPart::from_number(piece.call().returned as u32);
            let own = pieces.iter().filter(|piece| part_of(piece) == Some(part));
            own.flat_map(|piece| &piece.blob).copied().collect()
        };
        Some(Self {
            call: CrashedCall::decode(&joined(DumpPart::Call))?,
            context: joined(DumpPart::Context),
            stack: joined(DumpPart::Stack),
            maps: joined(DumpPart::Maps),
        })
    }
}
