//! What a backtrace needs to know of each processor.

/// The general registers, by their numbers in DWARF. One that a frame has not kept is `None`.
pub type Registers = [Option<u64>; 32];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Architecture {
    X86_64,
    Aarch64,
}

/// The state of the thread when the signal came.
pub struct Context {
    pub program_counter: u64,
    pub registers: Registers,
    /// Whether a bad access was a write, if the processor says.
    pub is_write: Option<bool>,
}

impl Architecture {
    /// The architecture with this `e_machine`.
    pub fn of(machine: u16) -> Option<Self> {
        match machine {
            elf::abi::EM_X86_64 => Some(Self::X86_64),
            elf::abi::EM_AARCH64 => Some(Self::Aarch64),
            _ => None,
        }
    }

    /// The number of the stack pointer.
    pub fn stack_pointer(self) -> usize {
        match self {
            Self::X86_64 => 7,
            Self::Aarch64 => 31,
        }
    }

    /// The number of the register in which a call leaves the return address, if it uses one.
    pub fn link_register(self) -> Option<usize> {
        (self == Self::Aarch64).then_some(30)
    }

    /// Reads the start of the kernel's `ucontext`.
    pub fn context(self, bytes: &[u8]) -> Option<Context> {
        let word = |index: usize| bytes.as_chunks().0.get(index).copied().map(u64::from_le_bytes);
        match self {
            Self::X86_64 => {
                /// The words that hold rax, rdx, rcx, rbx, rsi, rdi, rbp, rsp and r8 to r15.
                const GENERAL: [usize; 16] =
                    [18, 17, 19, 16, 14, 13, 15, 20, 5, 6, 7, 8, 9, 10, 11, 12];
                const PAGE_FAULT: u64 = 14;
                const WRITE: u64 = 2;
                const INSTRUCTION_FETCH: u64 = 16;
                let (rip, error_code, trap) = (word(21)?, word(24)?, word(25)?);
                let is_data_access = trap == PAGE_FAULT && error_code & INSTRUCTION_FETCH == 0;
                Some(Context {
                    program_counter: rip,
                    registers: std::array::from_fn(|number| word(*GENERAL.get(number)?)),
                    is_write: is_data_access.then_some(error_code & WRITE != 0),
                })
            }
            Self::Aarch64 => {
                /// The word that holds x0. The other registers follow, then sp, and then pc.
                const FIRST: usize = 23;
                Some(Context {
                    program_counter: word(FIRST + 32)?,
                    registers: std::array::from_fn(|number| word(FIRST + number)),
                    is_write: None,
                })
            }
        }
    }

    /// The address without the signature that pointer authentication puts in its high bits.
    pub fn without_signature(self, address: u64) -> u64 {
        match self {
            Self::X86_64 => address,
            Self::Aarch64 => address & ((1 << 48) - 1),
        }
    }

    /// If `code` ends with a direct call, returns the offset of its target from the end of `code`.
    pub fn call_distance(self, code: &[u8]) -> Option<i64> {
        match (self, code) {
            (Self::X86_64, &[.., 0xe8, a, b, c, d]) => {
                Some(i32::from_le_bytes([a, b, c, d]).into())
            }
            (Self::Aarch64, &[.., a, b, c, d]) if d & 0xfc == 0x94 => {
                // The low 26 bits count instructions from the call itself.
                let instructions = i32::from_le_bytes([a, b, c, d]) << 6 >> 6;
                Some(4 * i64::from(instructions) - 4)
            }
            _ => None,
        }
    }

    /// If `code` starts with a jump, as a function that is only a tail call does, returns the
    /// offset of its target from the start of `code`. Only x86-64 is supported.
    pub fn jump_distance(self, code: &[u8]) -> Option<i64> {
        let (Self::X86_64, &[0xe9, a, b, c, d, ..]) = (self, code) else { return None };
        Some(5 + i64::from(i32::from_le_bytes([a, b, c, d])))
    }

    /// If `code` starts with a PLT stub, returns the offset of the stub's GOT slot from the start
    /// of `code`. Only x86-64 is supported.
    pub fn stub_slot_distance(self, code: &[u8]) -> Option<i64> {
        const ENDBR64: &[u8] = &[0xf3, 0x0f, 0x1e, 0xfa];
        const BND: &[u8] = &[0xf2];
        let jump = code.strip_prefix(ENDBR64).unwrap_or(code);
        let jump = jump.strip_prefix(BND).unwrap_or(jump);
        let (Self::X86_64, &[0xff, 0x25, a, b, c, d, ref rest @ ..]) = (self, jump) else {
            return None;
        };
        Some((code.len() - rest.len()) as i64 + i64::from(i32::from_le_bytes([a, b, c, d])))
    }

    /// Whether `code` ends with a call instruction.
    pub fn ends_with_call(self, code: &[u8]) -> bool {
        match self {
            Self::X86_64 => {
                let last = |length| code.len().checked_sub(length).map(|start| &code[start..]);
                let is_indirect = |length| matches!(last(length), Some([0xff, operand, ..]) if operand >> 3 & 7 == 2);
                self.call_distance(code).is_some() || [2, 3, 4, 6, 7].into_iter().any(is_indirect)
            }
            Self::Aarch64 => code.last_chunk().is_some_and(|&bytes| {
                let instruction = u32::from_le_bytes(bytes);
                let is_blr = instruction & 0xffff_fc1f == 0xd63f_0000;
                is_blr || self.call_distance(code).is_some()
            }),
        }
    }
}
