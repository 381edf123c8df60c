//! The protocol's numbers. The C probe gets them from `probe/protocol.h`, which `c_header.rs`
//! generates from this file.

/// Changes whenever a probe built from an earlier source would misunderstand a request.
pub const VERSION: u32 = 1;

/// The watchdog's period in milliseconds. Timeouts are counted in these ticks.
pub const TICK_MS: u32 = 25;

/// The timeout of every operation other than a call: one minute.
pub const STAGING_TIMEOUT_TICKS: u32 = 60_000 / TICK_MS;

/// How many distinct instructions make one window of a single-stepped call.
pub const STEP_WINDOW: u32 = 16;

/// A record counts descriptors in one number: those held, plus those inheritable shifted by this.
pub const INHERITABLE_SHIFT: u32 = 8;

/// The most bytes of the stack that a crash dump holds.
pub const MAX_DUMPED_STACK: u32 = 1 << 21;

/// A record sends the flaws from this bit on in the upper half of its number for the pointer.
pub const FIRST_HIGH_FLAW: u32 = 16;

/// Defines an enum whose variants are sent as the given numbers.
macro_rules! wire_enum {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident = $number:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name {
            $($(#[$variant_doc])* $variant = $number,)*
        }

        impl $name {
            /// Every variant, with its number.
            pub(super) const ALL: &[(Self, u32)] = &[$((Self::$variant, $number)),*];

            pub(super) fn from_number(number: u32) -> Option<Self> {
                Self::ALL.iter().find(|(_, own)| *own == number).map(|(variant, _)| *variant)
            }
        }
    };
}

wire_enum! {
    /// The first number of each operation other than a call. A call starts with the index of its
    /// `Function`. The variants of `Op` say what each operation does.
    OpCode {
        Hello = 100,
        Write = 101,
        Open = 102,
        Rewind = 103,
        OpenOutput = 104,
        Terminal = 105,
        Fetch = 106,
        Reread = 107,
        Threads = 108,
        Soak = 109,
        Reset = 110,
        Quit = 111,
        Feed = 112,
        CatchCrashes = 113,
        CloseAll = 114,
    }
}

wire_enum! {
    /// Where a call's arguments lie in memory. A fence is a page that cannot be read or written.
    Placement {
        /// The buffer lies between guard bytes.
        Normal = 0,
        /// The name and the buffer each end at a fence.
        FencedEnd = 1,
        /// The buffer starts right after a fence.
        FencedStart = 2,
        /// getgrouplist gets a count of -1, and an array that starts right after a fence.
        NegativeCount = 3,
        /// getgrouplist gets a null array.
        NullArray = 4,
        /// The name is the copy that the last call's static result holds, if there is one.
        AliasedKey = 5,
    }
}

wire_enum! {
    /// What a write operation leaves at its path.
    WriteMode {
        /// The same inode, with the new data.
        InPlace = 0,
        /// A new file, renamed over the old one.
        Rename = 1,
        /// Nothing.
        Remove = 2,
        /// An empty directory.
        Directory = 3,
        /// A symbolic link whose target is the data.
        Symlink = 4,
    }
}

wire_enum! {
    /// The number that stands for each `Condition`.
    ConditionCode {
        Normal = 0,
        NoDescriptors = 1,
        CancelPending = 2,
        CancelDisabled = 3,
        CancelOnSignal = 4,
        NewThread = 5,
        ThreadExit = 6,
        AtExit = 7,
        Child = 8,
        /// The number of bytes that are left free is added to this one.
        LowMemory = 256,
    }
}

wire_enum! {
    /// How an operation ended.
    Status {
        Returned = 0,
        /// The libc does not have the function.
        Unsupported = 1,
        /// The executor lacks what the operation needs: address space, threads, an open stream or
        /// a limit on memory that takes effect.
        Skipped = 2,
        /// A signal killed the process.
        Signalled = 3,
        /// The process exited.
        Exited = 4,
        /// The watchdog killed the process.
        Hung = 5,
        /// The whole request has been carried out.
        Done = 6,
        /// An operation other than a call failed.
        StagingFailed = 7,
        /// The thread was cancelled inside the call.
        Cancelled = 8,
        /// The call returned although its thread was to be cancelled.
        NotCancelled = 9,
        /// The record is a piece of a crash dump, and answers no operation.
        CrashDump = 10,
    }
}

wire_enum! {
    /// What a record of a crash dump holds.
    DumpPart {
        /// A `CrashedCall`.
        Call = 0,
        /// The start of the kernel's `ucontext`, with the general registers.
        Context = 1,
        /// The stack, from the stack pointer up to the executor's frame. What cannot be read is 0.
        Stack = 2,
        /// The text of `/proc/self/maps`.
        Maps = 3,
    }
}

impl Status {
    /// Whether the process died. The worker then forks another.
    pub fn is_death(self) -> bool {
        matches!(self, Self::Signalled | Self::Exited | Self::Hung)
    }

    /// Whether a record with this status is the last for its request.
    pub fn is_last(self) -> bool {
        self.is_death() || self == Self::Done
    }
}

wire_enum! {
    /// The number that stands for each `Pointer`.
    PointerCode {
        Null = 0,
        Set = 1,
        Untouched = 2,
        Elsewhere = 3,
    }
}
