//! The login state that a case can stage: terminals, utmp, the loginuid and the process's uids.

/// The uid and effective uid that a worker sees, unless a case says otherwise.
pub const DEFAULT_UID: u32 = 1001;

/// Everything that getlogin and cuserid may consult, as a `login` step sets it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Login {
    /// Whether the process has a controlling terminal.
    pub controlling: bool,
    /// What descriptors 0, 1 and 2 are open on.
    pub descriptors: [Descriptor; 3],
    /// The records of utmp, each with its user's name. `None` if there is no utmp file.
    pub utmp: Option<Vec<(UtmpKind, Vec<u8>)>>,
    pub loginuid: LoginUid,
    /// The value of `LOGNAME` and the other [`NAME_VARIABLES`].
    pub logname: Option<Vec<u8>>,
    pub uid: u32,
    pub euid: u32,
}

/// What a standard descriptor is open on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Descriptor {
    /// `/dev/null`.
    Null,
    /// The controlling terminal.
    Terminal,
    /// A terminal that is not the controlling one.
    Foreign,
    Closed,
}

/// What one utmp record says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UtmpKind {
    /// This user is logged in on the controlling terminal.
    Session,
    /// This user has logged out of the controlling terminal.
    Dead,
    /// A getty is waiting on the controlling terminal.
    Getty,
    /// This user is logged in on the foreign terminal.
    Elsewhere,
    /// This user is logged in on a terminal whose name starts with the controlling one's.
    Similar,
}

impl UtmpKind {
    /// Each kind, with its option's name in a case file.
    pub const NAMES: [(&str, Self); 5] = [
        ("session", Self::Session),
        ("dead", Self::Dead),
        ("getty", Self::Getty),
        ("elsewhere", Self::Elsewhere),
        ("similar", Self::Similar),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(_, kind)| *kind == self).map_or("", |(name, _)| name)
    }

    /// The value of `ut_type`.
    pub fn code(self) -> i16 {
        match self {
            Self::Dead => libc::DEAD_PROCESS,
            Self::Getty => libc::LOGIN_PROCESS,
            _ => libc::USER_PROCESS,
        }
    }
}

/// The uid that the kernel recorded at login.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LoginUid {
    /// The kernel has none for this process.
    Unset,
    /// The kernel has no audit support, and so no such file.
    Absent,
    Is(u32),
}

impl LoginUid {
    /// What `/proc/self/loginuid` holds.
    pub fn file(self) -> Option<Vec<u8>> {
        match self {
            Self::Unset => Self::Is(u32::MAX).file(),
            Self::Absent => None,
            Self::Is(uid) => Some(uid.to_string().into_bytes()),
        }
    }
}

impl Default for Login {
    fn default() -> Self {
        Self {
            controlling: false,
            descriptors: [Descriptor::Null; 3],
            utmp: Some(Vec::new()),
            loginuid: LoginUid::Unset,
            logname: None,
            uid: DEFAULT_UID,
            euid: DEFAULT_UID,
        }
    }
}

impl Login {
    /// The size of `ut_user`. A name that fills it has no terminator.
    pub const NAME_SIZE: usize = 32;

    /// Who utmp says is logged in on the controlling terminal.
    pub fn session(&self) -> Option<&[u8]> {
        let record = self.utmp.iter().flatten().find(|(kind, _)| *kind == UtmpKind::Session);
        record.filter(|_| self.controlling).map(|(_, user)| &user[..])
    }

    /// Whether staging it takes a pseudo-terminal.
    pub fn needs_terminals(&self) -> bool {
        self.controlling || self.descriptors.contains(&Descriptor::Foreign)
    }

    pub fn has_default_ids(&self) -> bool {
        (self.uid, self.euid) == (DEFAULT_UID, DEFAULT_UID)
    }

    /// The bytes of the utmp file, given the `ut_line` of the controlling and of the foreign
    /// terminal, and the size and byte order of the target's `struct utmp`.
    pub fn utmp_file(&self, lines: [&str; 2], size: usize, big_endian: bool) -> Option<Vec<u8>> {
        // Every Linux layout has the type, the line, the user and the host at these offsets.
        const TYPE: usize = 0;
        const LINE: usize = 8;
        const USER: usize = 44;
        const HOST: usize = 76;
        let record = |(kind, user): &(UtmpKind, Vec<u8>)| {
            let line = match kind {
                UtmpKind::Elsewhere => lines[1].to_owned(),
                UtmpKind::Similar => format!("{}00000", lines[0]),
                _ => lines[0].to_owned(),
            };
            let code =
                if big_endian { kind.code().to_be_bytes() } else { kind.code().to_le_bytes() };
            let mut record = vec![0; size];
            // The host follows the user, to show a read that runs past a name of full length.
            for (at, text) in
                [(TYPE, &code[..]), (LINE, line.as_bytes()), (USER, user), (HOST, b"host")]
            {
                record.iter_mut().skip(at).zip(text).for_each(|(slot, byte)| *slot = *byte);
            }
            record
        };
        Some(self.utmp.as_ref()?.iter().flat_map(record).collect())
    }
}

/// The environment variables that hold a login's `logname`.
pub const NAME_VARIABLES: [&std::ffi::CStr; 6] =
    [c"LOGNAME", c"USER", c"USERNAME", c"LNAME", c"LOGIN", c"SUDO_USER"];
