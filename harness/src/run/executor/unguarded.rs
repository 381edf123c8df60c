//! The yardstick of the fuzz benchmark: files written and calls made, with no guard, no worker
//! and no look at any result.

use std::io;

use super::call::Arguments;
use super::descriptors::OUTPUT;
use super::dispatch::Executor;
use super::frame::{Frame, invoke};
use super::memory::Mapping;
use crate::model::function::{Function, Shape};
use crate::run::wire::{Op, Record};

impl Executor<'_> {
    /// Carries out operations whose calls have no retries or repeats.
    pub fn bare(&mut self, ops: &[Op<'_>]) -> io::Result<()> {
        let buffer = Mapping::new(
            ops.iter().map(|op| op.size as usize).max().unwrap_or(0) * 4 + 4096,
            libc::MAP_PRIVATE,
        )?;
        let mut arguments = Arguments::default();
        for op in ops {
            let Some(function) = Function::from_code(op.code) else {
                self.control(op, &[], &mut Record::default(), &mut Vec::new(), &mut Vec::new())?;
                continue;
            };
            let puts = function.shape() == Shape::Put;
            if puts {
                arguments.fill(op);
                arguments.build(function.db(), op, self.caller.frame.bytes());
            }
            let mut frame = Frame {
                name: op.text(0).as_ptr() as usize,
                entry: self.caller.frame.start,
                buffer: if function == Function::CUSERID && op.size == 0 {
                    0
                } else {
                    buffer.start + op.offset as usize
                },
                size: op.size as usize,
                file: self.caller.files[if puts { OUTPUT } else { op.stream as usize }],
                result: 0,
                count: op.size as i32,
            };
            if let Some(address) = self
                .caller
                .library
                .address(function)
                .filter(|_| frame.file != 0 || function.shape() != Shape::Read)
            {
                // SAFETY: the name ends in a NUL, the buffer is larger than any size, the frame's
                // page holds either struct, and a stream that is read is open.
                unsafe {
                    *libc::__errno_location() = op.errno;
                    invoke(address, function, op.id, &mut frame);
                }
            }
        }
        Ok(())
    }
}
