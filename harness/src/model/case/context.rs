//! Where in the life of a process a call is made.

use crate::model::function::{Function, Shape};

/// The thread or the process that makes a call, and the moment at which it does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Context {
    /// The main thread, in the ordinary course of the program.
    #[default]
    Main,
    /// A new thread, which then ends.
    NewThread,
    /// A destructor of thread-specific data, in a new thread that has made the same call before.
    ThreadExit,
    /// An atexit handler that the program registered at its start.
    AtExit,
    /// A child process, which then ends with `_exit`.
    Child,
}

impl Context {
    /// The word that stands before a call in a case file.
    const KEYWORDS: [(&str, Self); 4] = [
        ("in-thread", Self::NewThread),
        ("at-thread-exit", Self::ThreadExit),
        ("at-exit", Self::AtExit),
        ("in-child", Self::Child),
    ];

    pub fn named(word: &str) -> Option<Self> {
        Self::KEYWORDS.iter().find(|(keyword, _)| *keyword == word).map(|&(_, context)| context)
    }

    /// `None` for [`Self::Main`], which needs no word.
    pub fn keyword(self) -> Option<&'static str> {
        Self::KEYWORDS.iter().find(|(_, context)| *context == self).map(|&(keyword, _)| keyword)
    }

    /// The words that follow a call in a report.
    pub fn words(self) -> &'static str {
        match self {
            Self::Main => "",
            Self::NewThread => ", in a new thread",
            Self::ThreadExit => ", in a new thread and again in its destructor",
            Self::AtExit => ", in an atexit handler",
            Self::Child => ", in a child process",
        }
    }

    /// Whether the process that makes the call ends after it.
    pub fn ends_process(self) -> bool {
        matches!(self, Self::AtExit | Self::Child)
    }

    pub fn is_in_new_thread(self) -> bool {
        matches!(self, Self::NewThread | Self::ThreadExit)
    }

    /// Whether a case may call `function` here. A child may rewind or close an enumeration. It may
    /// not read on, since it shares the file offset with its parent and neither could be judged.
    pub fn allows(self, function: Function) -> bool {
        match function.shape() {
            Shape::Rewind | Shape::Close => matches!(self, Self::Main | Self::Child),
            Shape::Next | Shape::Read | Shape::Put | Shape::Sysconf => self == Self::Main,
            _ => true,
        }
    }
}
