//! Every rule that a libc or an NSS module is held to, with its verdict, source and statement.
//!
//! Baselines hold the ids, so those never change.

use serde::Serialize;

use crate::model::function::{Db, Function, Shape};

/// How much a finding matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// Breaks POSIX, or the manual page of a function outside POSIX. Also a crash, a hang or a
    /// write outside the buffer, unless it takes what the pages leave open, such as a bad nscd reply.
    Violation,
    /// Allowed by the letter, but gives a wrong identity, loses data, or breaks what callers
    /// rely on.
    Hazard,
    /// Allowed and harmless.
    Difference,
    /// The libc lacks the function.
    Unsupported,
}

impl Verdict {
    /// Whether a finding with this verdict fails a check, unless the baseline has it.
    pub fn fails(self) -> bool {
        matches!(self, Self::Violation | Self::Hazard)
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Violation => "violation",
            Self::Hazard => "hazard",
            Self::Difference => "difference",
            Self::Unsupported => "unsupported",
        }
    }
}

/// What `pwconform rules` says of a rule.
pub struct About {
    pub id: &'static str,
    /// The worst verdict that breaking the rule can have. `BrokenRule::citation` gives the verdict
    /// in a given function.
    pub verdict: Verdict,
    /// The text that the rule rests on.
    pub source: &'static str,
    pub statement: &'static str,
}

// `citation.rs` replaces "The function's page" with the name of the page.
const PAGE_DESCRIPTION: &str = "The function's page, DESCRIPTION";
const PAGE_RETURN_VALUE: &str = "The function's page, RETURN VALUE";
const PAGE_ERRORS: &str = "The function's page, ERRORS";
const ENUMERATION: &str = "POSIX.1-2017 endpwent and endgrent, DESCRIPTION";
const LOGIN: &str = "POSIX.1-2017 getlogin, DESCRIPTION";
const PUT: &str = "Linux putpwent(3), putgrent(3); callers rely on it";
const FORMAT: &str = "Linux passwd(5), group(5); callers rely on it";
pub const NSS_INTERFACE: &str = "The GNU C Library manual, NSS Modules Interface";
pub const NSS_INTERNALS: &str = "The GNU C Library manual, NSS Module Function Internals";
const INITGROUPS: &str = "The GNU C Library manual lacks initgroups_dyn; glibc relies on it";
const INITGROUPS_TOLERATED: &str = "No standard; glibc trims the list and removes duplicates";
const RELIED_ON: &str = "No standard; callers rely on it";
const UNSPECIFIED: &str = "No standard; compared with the reference";

/// Defines [`Rule`] from rows of a variant, an id, a verdict, a source and a statement.
macro_rules! rules {
    ($($name:ident $id:literal $verdict:ident $source:expr, $statement:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Rule { $($name),* }

        impl Rule {
            /// Every rule, in the order in which `pwconform rules` lists them.
            pub const ALL: &[Self] = &[$(Self::$name),*];

            pub fn about(self) -> &'static About {
                match self {
                    $(Self::$name => &About { id: $id, verdict: Verdict::$verdict, source: $source, statement: $statement }),*
                }
            }
        }
    };
}

rules! {
    IdNotInvented "id-not-invented" Hazard FORMAT, "An id that is empty, not a number or too large is never read as a valid id, and above all not as 0.";
    CommentIgnored "comment-ignored" Hazard RELIED_ON, "A line that is commented out gives no entry and no membership.";
    KeyMatches "key-matches" Violation PAGE_DESCRIPTION, "A lookup returns only an entry with the name or id asked for.";
    EntryNotInvented "entry-not-invented" Hazard FORMAT, "Every entry comes from one whole line of the file.";
    IdExact "id-exact" Hazard FORMAT, "An entry has the uid and gid that are written on its line.";
    FirstDuplicateWins "first-duplicate-wins" Hazard RELIED_ON, "Of several entries with one name or id, a lookup returns the first.";
    GroupListExact "grouplist-exact" Violation PAGE_DESCRIPTION, "getgrouplist gives the base group and the groups that list the user, and no others.";
    LoginNameRight "login-name-right" Violation LOGIN, "getlogin gives the whole name used at login on the controlling terminal, even where names share a uid.";
    LoginIgnoresEnvironment "login-ignores-environment" Hazard RELIED_ON, "getlogin does not take a name from the environment, which the caller's parent controls.";
    LoginHasBasis "login-has-basis" Hazard RELIED_ON, "With no login on the controlling terminal, getlogin fails or gives the name of the loginuid.";
    CuseridRight "cuserid-right" Violation PAGE_DESCRIPTION, "cuserid gives the name of the effective uid.";
    CuseridWhole "cuserid-whole" Hazard RELIED_ON, "cuserid does not cut a name short, which could make it another user's.";
    PutCannotForge "put-cannot-forge" Hazard RELIED_ON, "A separator inside a field is refused or made harmless, and never starts a field, a member or a line.";
    NoCrash "no-crash" Violation PAGE_RETURN_VALUE, "No valid call crashes, aborts or exits the process, whatever the files hold.";
    NoHang "no-hang" Violation PAGE_RETURN_VALUE, "Every call returns.";
    WritesInBounds "writes-in-bounds" Violation PAGE_DESCRIPTION, "A call writes only within the buffer, the array and the struct that it is given.";
    PointersValid "pointers-valid" Violation PAGE_RETURN_VALUE, "Every pointer in a result leads to readable memory.";
    StorageInBuffer "storage-in-buffer" Violation PAGE_DESCRIPTION, "All that an _r result points to lies in the caller's buffer, terminators included.";
    MembersAligned "members-aligned" Violation "ISO C11, 6.3.2.3 and 6.5.3.2", "The member array is aligned for pointers, wherever the buffer starts.";
    ArgumentsUnchanged "arguments-unchanged" Violation "The function's page, SYNOPSIS", "A call does not alter the name or the entry that it is given to read.";
    NoNullField "no-null-field" Hazard RELIED_ON, "No field of an entry is a null pointer.";
    ResultKept "result-kept" Violation PAGE_RETURN_VALUE, "The static result of a non-reentrant call is overwritten only by a lookup or an enumeration of the same database.";
    ThreadSafe "thread-safe" Violation "POSIX.1-2017, XSH 2.9.1 Thread-Safety; Linux getgrouplist(3), ATTRIBUTES", "Concurrent calls in several threads give the same answers as they do in one thread.";
    ThreadsSharePosition "threads-share-position" Violation "The function's page, ATTRIBUTES, which marks it MT-Safe", "When threads share an enumeration or a stream, each entry goes to exactly one of them.";
    CancelStateKept "cancel-state-kept" Hazard "POSIX.1-2017, XSH 2.9.5 Thread Cancellation; callers rely on it", "A call leaves cancellation enabled or disabled as it was, and is not cancelled while it is disabled.";
    BadReplyRefused "bad-reply-refused" Hazard RELIED_ON, "A reply from nscd that is truncated, malformed or for another id is not used as an answer.";
    DaemonAnswerKept "nscd-answer-kept" Hazard RELIED_ON, "A libc that asks nscd gives either the files' answer or nscd's, unaltered, and finds the entries that only nscd has.";
    NsswitchFollowed "nsswitch-followed" Hazard "Linux nsswitch.conf(5); callers rely on it", "A libc that reads nsswitch.conf asks its services in order, and returns, continues or merges as their actions say.";
    NssStatus "nss-status" Violation NSS_INTERFACE, "An entry point returns a value of enum nss_status. A miss and the end of an enumeration give NOTFOUND, not a failure status.";
    NssErrnopSet "nss-errnop-set" Violation NSS_INTERNALS, "An entry point that fails stores an error number other than 0 in *errnop.";
    InitgroupsKeepsArray "initgroups-keeps-array" Hazard INITGROUPS, "initgroups_dyn appends to the array, and keeps the gids that were already in it.";
    ErrorReported "error-reported" Violation PAGE_RETURN_VALUE, "A failure to open, to read or to allocate is reported as an error, never as a miss, the end or a shorter entry.";
    GroupListErrorReported "grouplist-error-reported" Hazard RELIED_ON, "When the group file cannot be read, getgrouplist does not report success with an incomplete list.";
    RecoversAfterError "recovers-after-error" Hazard RELIED_ON, "Once a failure has passed, calls give right answers again and skip nothing.";
    ShortReadsHandled "short-reads-handled" Violation PAGE_DESCRIPTION, "A read that gives fewer bytes than were asked for changes no answer.";
    EntryFound "entry-found" Violation PAGE_DESCRIPTION, "A lookup finds every entry of a well-formed file.";
    OddLineContained "odd-line-contained" Hazard RELIED_ON, "A malformed line does not affect the entries on other lines.";
    LastLineKept "last-line-kept" Hazard RELIED_ON, "A last line with no newline is read whole.";
    FieldExact "field-exact" Hazard FORMAT, "Each string field holds exactly the bytes of the file.";
    MembersExact "members-exact" Hazard FORMAT, "A group has all of its members and no others.";
    MemberOrder "member-order" Hazard RELIED_ON, "Members come in file order.";
    EnumerationComplete "enumeration-complete" Violation PAGE_DESCRIPTION, "An enumeration or a stream gives every entry once.";
    EnumerationOrder "enumeration-order" Hazard RELIED_ON, "Entries come in file order.";
    RewindRestarts "rewind-restarts" Violation ENUMERATION, "After set*ent or end*ent, enumeration starts at the first entry.";
    LookupKeepsPosition "lookup-keeps-position" Hazard RELIED_ON, "Lookups and other unrelated calls do not move the position of an enumeration or a stream.";
    ForkKeepsPosition "fork-keeps-position" Hazard "POSIX.1-2017 fork lets the two processes share a file offset; callers rely on it", "What a child process looks up, rewinds or closes does not move its parent's enumeration.";
    AliasedKeyKept "aliased-key-kept" Hazard "POSIX.1-2017 getpwnam lets a call overwrite the last result; callers rely on it", "A name that points into the last static result finds what a copy of it finds.";
    EndStaysEnd "end-stays-end" Hazard RELIED_ON, "An enumeration that has ended stays at its end until it is rewound.";
    ChangeSeen "change-seen" Hazard RELIED_ON, "A changed file is seen by the next lookup, and by an enumeration once it is rewound.";
    EarlierCallsHarmless "earlier-calls-harmless" Hazard RELIED_ON, "Earlier calls do not change the answer of a lookup, or of an enumeration from its start.";
    ErangeKeepsEntry "erange-keeps-entry" Violation "Linux getpwent_r(3) and getgrent_r(3), ERRORS", "After an enumeration or a stream returns ERANGE, a retry with a larger buffer gets the entry that did not fit.";
    ErangeWhenShort "erange-when-short" Violation PAGE_ERRORS, "A buffer too small for the answer gives ERANGE, not part of the answer, a miss or another error.";
    ErangeEnds "erange-ends" Violation PAGE_ERRORS, "A caller that doubles the buffer after each ERANGE gets an answer in the end.";
    ErangeMonotonic "erange-monotonic" Hazard RELIED_ON, "If a buffer is large enough for a lookup, so is every larger buffer.";
    LargeBufferWorks "large-buffer-works" Violation PAGE_DESCRIPTION, "A buffer of 2 GiB or more gives what a smaller one gives.";
    PipeReadable "pipe-readable" Hazard RELIED_ON, "A stream that cannot seek gives the same entries as one that can.";
    StreamLeftAtLine "stream-left-at-line" Hazard RELIED_ON, "After an entry is read, the stream is positioned at the start of a line.";
    ReentrantFormAgrees "plain-and-r-agree" Hazard RELIED_ON, "A non-reentrant function and its _r form read a line in the same way.";
    LookupAgreesWithEnumeration "lookup-agrees-with-enumeration" Hazard RELIED_ON, "A lookup finds the first entry that enumeration shows for its key.";
    StreamAgreesWithDatabase "stream-agrees-with-database" Hazard RELIED_ON, "A stream on a file gives the entries that enumeration gives.";
    PutWritesLine "put-writes-line" Violation PAGE_RETURN_VALUE, "put*ent accepts a valid entry and returns 0.";
    PutReadsBack "put-reads-back" Hazard PUT, "What put*ent writes is the entry's line and a newline, so that any libc reads it back.";
    PutErrorReported "put-error-reported" Violation PAGE_RETURN_VALUE, "put*ent fails when the line cannot be written to its stream.";
    GroupListCount "grouplist-count" Violation PAGE_RETURN_VALUE, "getgrouplist stores the number of groups in *ngroups and returns it, or returns -1 if they do not fit.";
    GroupListPartial "grouplist-partial" Hazard "Linux getgrouplist(3); callers rely on it", "getgrouplist fills an array that is too small with the groups that fit.";
    LoginFound "login-found" Hazard "POSIX.1-2017 getlogin lets it fail; callers rely on it", "getlogin finds a login that utmp has for a controlling terminal on descriptor 0, 1 or 2.";
    LoginSizeExact "login-size-exact" Violation PAGE_ERRORS, "getlogin_r needs room for the name and its terminator, and no more.";
    LoginNameMax "login-name-max" Violation "POSIX.1-2017 limits.h, Runtime Invariant Values", "LOGIN_NAME_MAX is at least 9, and bounds the login name with its terminator.";
    ResultPointerSet "result-pointer-set" Violation PAGE_RETURN_VALUE, "*result is the caller's struct on success, and NULL on a miss or an error.";
    MissReturnsZero "miss-returns-zero" Violation PAGE_RETURN_VALUE, "An _r lookup that finds nothing returns 0.";
    EndReturnsEnoent "end-returns-enoent" Violation PAGE_ERRORS, "An _r enumeration or stream returns ENOENT at its end.";
    ErrorNumberReturned "error-number-returned" Violation PAGE_RETURN_VALUE, "An _r function returns 0 or an error number, never -1.";
    FailureIsMinusOne "failure-is-minus-one" Violation PAGE_RETURN_VALUE, "putpwent and getpw return -1 when they fail.";
    SizeHintValid "size-hint-valid" Violation "POSIX.1-2017 getpwnam and getgrnam, DESCRIPTION", "sysconf gives a positive first buffer size, or -1 with errno unchanged.";
    FunctionDeclared "function-declared" Violation "POSIX.1-2017 pwd.h, grp.h and unistd.h, DESCRIPTION", "A function's header declares it with the types, and under the feature-test macro, that its manual page gives.";
    DescriptorsRespected "descriptors-respected" Hazard RELIED_ON, "No call closes, reads or writes a descriptor of the caller's, even one whose number the libc once held.";
    NoDescriptorLeak "no-descriptor-leak" Hazard RELIED_ON, "Repeating a call does not leave more and more descriptors open. In a libc, only an open enumeration keeps one between calls.";
    EndCloses "end-closes" Violation ENUMERATION, "end*ent closes the database.";
    CloseOnExec "close-on-exec" Hazard RELIED_ON, "A descriptor that the libc holds is not inherited across exec.";
    NoMemoryGrowth "no-memory-growth" Hazard RELIED_ON, "Repeating the same calls many times does not make memory use grow.";
    FailureSetsErrno "failure-sets-errno" Violation PAGE_RETURN_VALUE, "putpwent sets errno when it fails.";
    LoginFailureSetsErrno "login-failure-sets-errno" Hazard "Linux getlogin(3)", "getlogin sets errno when it has no name to give. POSIX does not require this.";
    MissKeepsErrno "miss-keeps-errno" Violation PAGE_RETURN_VALUE, "A non-reentrant lookup that finds nothing leaves errno as it was.";
    EndKeepsErrno "end-keeps-errno" Violation PAGE_RETURN_VALUE, "getpwent and getgrent leave errno as it was at the end.";
    RewindKeepsErrno "rewind-keeps-errno" Violation ENUMERATION, "set*ent and end*ent leave errno as it was when they succeed.";
    ErrnoNeverZeroed "errno-never-zeroed" Violation "POSIX.1-2017 errno, DESCRIPTION; Linux errno(3)", "No function sets errno to 0.";
    DialectPredicts "dialect-predicts" Difference "docs/dialects.md", "A case that names a dialect gives exactly what the dialect predicts. This difference fails a run.";
    OddLineRead "odd-line-read" Difference UNSPECIFIED, "A malformed line is skipped.";
    TextAsWritten "text-as-written" Difference UNSPECIFIED, "Empty members are dropped, and white space in members and at the end of a line is kept.";
    ErangeThreshold "erange-threshold" Difference UNSPECIFIED, "A call needs a buffer only as large as the entry that it returns.";
    GroupListOrder "grouplist-order" Difference UNSPECIFIED, "getgrouplist gives the base group first, then each other gid once, in file order.";
    PutRefusesOdd "put-refuses-odd" Difference UNSPECIFIED, "put*ent refuses an entry that could not be read back unchanged.";
    LoginFallsBack "login-falls-back" Difference UNSPECIFIED, "With no terminal, getlogin gives the name of the loginuid.";
    SizeHintUnlimited "size-hint-unlimited" Difference UNSPECIFIED, "sysconf suggests no buffer size, since no size is always enough.";
    ErrorNumberKept "error-number-kept" Difference UNSPECIFIED, "A failure is reported with the error number that caused it.";
    ErrnoOnlyOnError "errno-only-on-error" Difference UNSPECIFIED, "errno changes only on an error.";
    NssMissSaysEnoent "nss-miss-says-enoent" Difference NSS_INTERFACE, "With NOTFOUND, an entry point stores ENOENT in *errnop.";
    NssStatusPublic "nss-status-public" Difference NSS_INTERFACE, "An entry point does not return NSS_STATUS_RETURN. glibc accepts it, and asks no further service.";
    InitgroupsKeepsLimit "initgroups-keeps-limit" Difference INITGROUPS_TOLERATED, "initgroups_dyn neither grows nor fills the array past a positive limit.";
    InitgroupsLeavesOut "initgroups-leaves-out" Difference INITGROUPS_TOLERATED, "initgroups_dyn does not add the gid that it is given, which the caller already has.";
    DaemonNameAsAsked "nscd-name-as-asked" Difference "No standard; glibc's nscd serves an entry under each name that has led to it", "A lookup by name does not pass on an entry from nscd that has another name.";
    FunctionPresent "function-present" Unsupported UNSPECIFIED, "The libc has the function.";
}

impl Rule {
    pub fn id(self) -> &'static str {
        self.about().id
    }

    pub fn verdict(self) -> Verdict {
        self.about().verdict
    }

    /// Whether breaking this rule can fail a run.
    pub fn can_fail_run(self) -> bool {
        self.verdict().fails() || self == Self::DialectPredicts
    }

    /// For a lawful difference that was once taken for a fault, the rule under which old baselines
    /// hold it.
    pub fn in_old_baselines(self) -> Option<Self> {
        match self {
            Self::InitgroupsKeepsLimit | Self::InitgroupsLeavesOut => Some(self),
            Self::NssStatusPublic => Some(Self::NssStatus),
            Self::DaemonNameAsAsked => Some(Self::BadReplyRefused),
            _ => None,
        }
    }

    pub fn named(id: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|rule| rule.id() == id)
    }

    /// Whether this rule applies to `function`. A rule about the effect of one call on another
    /// applies to every function.
    pub fn covers(self, function: Function) -> bool {
        use {Rule::*, Shape::*};
        let shape = function.shape();
        let reentrant = function.is_reentrant();
        let reads_entry = function.yields_entry() || shape == Getpw;
        match self {
            NoCrash | NoHang | ResultKept | LookupKeepsPosition | DescriptorsRespected
            | NoDescriptorLeak | CloseOnExec | NoMemoryGrowth | ErrnoNeverZeroed
            | DialectPredicts | ErrnoOnlyOnError | FunctionPresent | CancelStateKept
            | FunctionDeclared => true,
            NssStatus | NssStatusPublic => function.nss_form() == Some(function) && shape != Close,
            DaemonNameAsAsked => shape == ByName,
            NssErrnopSet => function.nss_form() == Some(function) && function.is_sized(),
            NssMissSaysEnoent => function.nss_form() == Some(function) && reentrant,
            InitgroupsKeepsArray | InitgroupsKeepsLimit | InitgroupsLeavesOut
            | GroupListPartial => shape == GroupList,
            BadReplyRefused | DaemonAnswerKept => function.may_ask_daemon(),
            NsswitchFollowed => !matches!(shape, Read | Put | Sysconf),
            IdNotInvented | CommentIgnored | OddLineContained | LastLineKept | ChangeSeen
            | EarlierCallsHarmless | OddLineRead | ErrorNumberKept => {
                reads_entry || shape == GroupList
            }
            EntryNotInvented | IdExact | FieldExact => reads_entry,
            KeyMatches | FirstDuplicateWins | EntryFound => function.is_lookup() || shape == Getpw,
            NoNullField | TextAsWritten | ReentrantFormAgrees => function.yields_entry(),
            MembersExact | MemberOrder | MembersAligned => {
                function.yields_entry() && function.db() == Db::Group
            }
            PointersValid => function.yields_entry() || matches!(shape, Login | Cuserid),
            WritesInBounds => function.is_sized() || matches!(shape, Getpw | Cuserid),
            StorageInBuffer | ErangeWhenShort | LargeBufferWorks | ErrorNumberReturned => reentrant,
            ErangeEnds | ErangeThreshold | ResultPointerSet => reentrant && function.yields_entry(),
            ErangeMonotonic | MissReturnsZero => reentrant && function.is_lookup(),
            ThreadsSharePosition | ErangeKeepsEntry | EndReturnsEnoent => {
                reentrant && function.is_enumeration()
            }
            ThreadSafe => {
                (function.is_sized() && !function.is_enumeration()) || matches!(shape, Put | Getpw)
            }
            ArgumentsUnchanged => matches!(shape, ByName | GroupList | Put),
            ErrorReported => reads_entry || matches!(shape, Login | Cuserid),
            RecoversAfterError | ShortReadsHandled => {
                reads_entry || matches!(shape, GroupList | Login | Cuserid)
            }
            EnumerationComplete | EnumerationOrder | EndStaysEnd => function.is_enumeration(),
            RewindRestarts | RewindKeepsErrno => matches!(shape, Rewind | Close),
            ForkKeepsPosition => shape == Next,
            AliasedKeyKept => function.takes_name(),
            EndCloses => shape == Close,
            PipeReadable | StreamLeftAtLine | StreamAgreesWithDatabase => shape == Read,
            LookupAgreesWithEnumeration => function.is_lookup(),
            MissKeepsErrno => function.is_lookup() && !reentrant,
            EndKeepsErrno => shape == Next && !reentrant,
            GroupListExact | GroupListErrorReported | GroupListCount | GroupListOrder => {
                shape == GroupList
            }
            LoginNameRight
            | LoginIgnoresEnvironment
            | LoginHasBasis
            | LoginFound
            | LoginFallsBack => shape == Login,
            LoginSizeExact => function == Function::GETLOGIN_R,
            LoginFailureSetsErrno => function == Function::GETLOGIN,
            LoginNameMax => matches!(shape, Login | Sysconf),
            CuseridRight | CuseridWhole => shape == Cuserid,
            PutCannotForge | PutWritesLine | PutReadsBack | PutErrorReported | PutRefusesOdd => {
                shape == Put
            }
            FailureSetsErrno => shape == Put && function.db() == Db::Passwd,
            FailureIsMinusOne => shape == Getpw || FailureSetsErrno.covers(function),
            SizeHintValid | SizeHintUnlimited => shape == Sysconf,
        }
    }
}
